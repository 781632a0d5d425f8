// Package jobops commits the changes to jobs that take more than one plain command,
// so that the Faktory port and the HTTP API make them in the same way.
//
// It picks commands that the cluster's feature level allows, and splits work on many
// jobs into steps, so that other clients are served in between.
package jobops

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/jobs"
	"trivet/transport/jobjson"
)

// NoBatchError is [jobs.ErrNoBatch] with the id that was asked for.
type NoBatchError struct{ ID string }

func (e NoBatchError) Error() string { return fmt.Sprintf("%v: %.256q", jobs.ErrNoBatch, e.ID) }

func (NoBatchError) Unwrap() error { return jobs.ErrNoBatch }

// Push stores one job.
func Push(ctx context.Context, from cluster.Sender, job *jobs.Job) error {
	refusals, err := PushAll(ctx, from, []jobs.Packed{job.Pack()})
	if len(refusals) > 0 {
		return refusals[0]
	}
	return err
}

// The cost of storing a job, in units of a plain one, which takes about half a microsecond.
const (
	newQueueCost = 8
	optionsCost  = 24
	// maxPushCost is the most that one command asks of the state machine.
	maxPushCost = 100_000 + 64*newQueueCost
)

// PushAll stores jobs in order. refusals is empty, or holds for each job the reason why it was
// refused, or nil. Only jobs with options need a cluster above the first feature level.
//
// It takes one step, unless that would hold up the log: then it takes several. If one of
// those is refused, so are all the jobs from there on.
func PushAll(ctx context.Context, from cluster.Sender, all []jobs.Packed) (refusals []error, err error) {
	for done := 0; done < len(all); {
		step := all[done:][:stepSize(all[done:])]
		refused, err := pushStep(ctx, from, step)
		switch {
		case len(step) == len(all):
			return refused, err
		case err != nil && (done == 0 || errors.Is(err, cluster.ErrOutcomeUnknown)):
			return nil, err
		case err != nil:
			return append(refusals, slices.Repeat([]error{err}, len(all)-done)...), nil
		case refused == nil:
			refused = make([]error, len(step))
		}
		refusals, done = append(refusals, refused...), done+len(step)
	}
	return refusals, nil
}

// stepSize returns how many of the jobs one command should carry.
func stepSize(all []jobs.Packed) int {
	if len(all)*(newQueueCost+optionsCost) <= maxPushCost {
		return len(all)
	}
	cost, queues := 0, map[string]bool{}
	for i, job := range all {
		if queue := job.Head().Queue; !queues[queue] {
			queues[queue] = true
			cost += newQueueCost
		}
		if hasOptions(job) {
			cost += optionsCost
		} else {
			cost++
		}
		if cost > maxPushCost {
			return i
		}
	}
	return len(all)
}

func hasOptions(job jobs.Packed) bool { return job.Options() != nil }

func pushStep(ctx context.Context, from cluster.Sender, all []jobs.Packed) ([]error, error) {
	if !slices.ContainsFunc(all, hasOptions) {
		_, err := cluster.Do(ctx, from, &jobs.Push{Jobs: all})
		return nil, err
	}
	refusals, err := submit(ctx, from, all)
	for i, refusal := range refusals {
		if errors.Is(refusal, jobs.ErrNoBatch) {
			refusals[i] = NoBatchError{all[i].Options().Batch}
		}
	}
	return refusals, err
}

// submit compares unique jobs by the meaning of their arguments, or by their text
// while the cluster's feature level is too low for that.
func submit(ctx context.Context, from cluster.Sender, all []jobs.Packed) ([]error, error) {
	keyed, anyKeyed := make([]jobs.Packed, len(all)), false
	for i, job := range all {
		var changed bool
		keyed[i], changed = jobjson.WithCanonicalKey(job)
		anyKeyed = anyKeyed || changed
	}
	if anyKeyed {
		refusals, err := cluster.Do(ctx, from, &jobs.SubmitRespelled{Submit: jobs.Submit{Jobs: keyed}})
		if _, tooLow := errors.AsType[*fsm.LevelError](err); !tooLow {
			return refusals, err
		}
	}
	return cluster.Do(ctx, from, &jobs.Submit{Jobs: all})
}
