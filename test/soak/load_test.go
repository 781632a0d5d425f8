package soak

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"
	"text/tabwriter"
	"time"
)

// A role uses one feature, one step in each period. A step checks its replies.
type role struct {
	name   string
	period time.Duration
	do     func(*client, step)
}

// A step has a name that no other has, so that whatever the cluster fails to forget piles up.
type step struct {
	number int
	name   string
}

var roles = []role{
	{"jobs", time.Second, plainJobs},
	{"failures", 4 * time.Second, failures},
	{"scheduled", 4 * time.Second, scheduledJobs},
	{"batches", 6 * time.Second, batches},
	{"unique", 4 * time.Second, uniqueJobs},
	{"throttled", 6 * time.Second, throttledJobs},
	{"job-locks", 6 * time.Second, jobLocks},
	{"tracked", 6 * time.Second, trackedJobs},
	{"policies", 4 * time.Second, policies},
	{"lost-workers", 10 * time.Second, lostWorkers},
	{"locks", 4 * time.Second, locks},
	{"shared-locks", 4 * time.Second, sharedLocks},
	{"keys", 2 * time.Second, keys},
	{"counters", 2 * time.Second, counters},
	{"lists", 2 * time.Second, lists},
	{"signals", 2 * time.Second, signals},
	{"watches", 4 * time.Second, watches},
	{"schedules", 2 * time.Second, schedules},
	{"cron", time.Second, cron},
	{"application", 6 * time.Second, application},
	{"dashboard", 2 * time.Second, dashboard},
	{"tokens", 10 * time.Second, tokens},
	{"backups", 10 * time.Second, backups},
	{"visitors", 2 * time.Second, visitors},
}

type tally struct {
	steps, errors int
	firstError    error
	longest       time.Duration
}

// startLoad plays every role, each on a copy of base. Its result lets the steps under way finish,
// writes a table of the roles, and returns the first error of each.
func startLoad(ctx context.Context, base client) (stop func(io.Writer) error) {
	ctx, cancel := context.WithCancel(ctx)
	tallies := make([]tally, len(roles))
	var running sync.WaitGroup
	for i, r := range roles {
		running.Go(func() { tallies[i] = r.play(ctx, base) })
	}
	return func(out io.Writer) error {
		cancel()
		running.Wait()
		var faults []error
		table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
		fmt.Fprintln(table, "ROLE\tSTEPS\tERRORS\tLONGEST STEP")
		for i, t := range tallies {
			fmt.Fprintf(table, "%s\t%d\t%d\t%v\n", roles[i].name, t.steps, t.errors, t.longest.Round(time.Millisecond))
			faults = append(faults, t.firstError)
		}
		return errors.Join(append(faults, table.Flush())...)
	}
}

func (r role) play(ctx context.Context, c client) (t tally) {
	defer c.hangUp()
	// Roles start at random, so that they do not all take their steps together.
	for wait := rand.N(r.period); ; t.steps++ {
		select {
		case <-ctx.Done():
			return t
		case <-time.After(wait):
		}
		began, s := time.Now(), step{t.steps, fmt.Sprint(r.name, "-", t.steps)}
		r.do(&c, s)
		took := time.Since(began)
		t.longest, wait = max(t.longest, took), r.period-took
		if c.err != nil {
			if t.errors++; t.errors == 1 {
				t.firstError = fmt.Errorf("%s, at %s: %w", s.name, began.Format(time.TimeOnly), c.err)
			}
			c.hangUp()
			c.err = nil
		}
	}
}
