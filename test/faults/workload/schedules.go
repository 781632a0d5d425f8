package workload

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"trivet/test/faults/history"
	"trivet/test/wire"
)

// NodeVariable must hold each node's name in its environment, where its runners find it.
const NodeVariable = "FAULTS_NODE"

const schedulePrefix = "faults."

// schedules sets jobs whose shell command logs each firing, and watches the Raft term, since only
// a change of leader excuses a repeat. The Number of a "set" is its due time.
func schedules() Workload {
	return Workload{
		Name:   "schedules",
		Setup:  setFiringRule,
		Roles:  []Role{setSchedule, watchTerm},
		Finish: collectFirings,
		Check:  checkSchedules,
		Vital:  []string{"set", "fire", "term"},
	}
}

func firingLog(c *Client) string { return filepath.Join(c.stage.Dir, "firings") }

func setFiringRule(c *Client) error {
	// The sleep gives faults a run in progress to hit.
	command := `echo "$TRIVET_JOB_ID $TRIVET_RUN_KEY $` + NodeVariable + ` $(date +%s%N)" >>'` + firingLog(c) + `'; sleep 0.1`
	return errorOf(c.Ztick(history.Op{Verb: "rule"}, func(z *wire.ZtickClient, _ *history.Op) error {
		return z.SetRule("faults", schedulePrefix, "shell", command)
	}))
}

func setSchedule(c *Client) {
	id, at := schedulePrefix+c.Unique(), time.Now().Add(time.Duration(c.Rand.Int64N(int64(2*time.Second))))
	c.Ztick(history.Op{Verb: "set", Key: id, Number: int64(c.stage.History.At(at))}, func(z *wire.ZtickClient, _ *history.Op) error {
		return z.Set(id, at)
	})
	c.Sleep(6 * meanThinkTime) // each firing costs three processes
}

func watchTerm(c *Client) {
	_ = sampleTerm(c, c.target()) // a node may well be down
	c.Sleep(3 * meanThinkTime)
}

func sampleTerm(c *Client, target Target) error {
	began := c.stage.History.Now()
	term, err := target.Term()
	if err == nil {
		c.stage.History.Add(history.Op{
			Workload: c.workload, Client: c.id, Node: target.Name, Start: began, End: c.stage.History.Now(),
			Verb: "term", Outcome: history.OK, Number: int64(term),
		})
	}
	return err
}

// collectFirings waits until no job is pending, then adds the firings to the history.
func collectFirings(c *Client) error {
	query := c.Ztick(history.Op{Verb: "query"}, func(z *wire.ZtickClient, op *history.Op) error {
		jobs, err := z.Query(schedulePrefix)
		if i := slices.IndexFunc(jobs, func(job wire.Scheduled) bool { return job.Status == "planned" || job.Status == "triggered" }); i >= 0 {
			op.Result = jobs[i].ID + " is " + jobs[i].Status
		}
		return err
	})
	if query.Outcome != history.OK || query.Result != "" {
		return fmt.Errorf("a job is still pending: %v", query)
	}
	// Jobs went on firing after the roles had stopped, perhaps under a new leader.
	for _, target := range c.stage.Targets() {
		if err := sampleTerm(c, target); err != nil {
			return err
		}
	}
	log, err := os.ReadFile(firingLog(c))
	if err != nil {
		return err
	}
	for line := range strings.Lines(string(log)) {
		fire := history.Op{Workload: c.workload, Verb: "fire", Outcome: history.OK}
		var wallNanos int64
		if _, err := fmt.Sscan(line, &fire.Key, &fire.Arg, &fire.Node, &wallNanos); err != nil {
			return fmt.Errorf("firing %q: %w", line, err)
		}
		fire.Start = c.stage.History.At(time.Unix(0, wallNanos))
		fire.End = fire.Start
		c.stage.History.Add(fire)
	}
	return nil
}

func checkSchedules(ops history.Ops) error {
	terms := ops.Done("term")
	for id, job := range ops.Tried("set", "fire").ByKey() {
		sets, fires := job.Tried("set"), job.Done("fire")
		if len(fires) == 0 {
			if sets[0].Outcome == history.OK {
				return fmt.Errorf("a job never fired: %v", sets[0])
			}
			continue
		}
		if len(sets) == 0 {
			return fmt.Errorf("a job fired that nobody set: %v", fires[0])
		}
		due := time.Duration(sets[0].Number)
		if fires[0].Start < due {
			return fmt.Errorf("a job fired %v early: %v", due-fires[0].Start, fires[0])
		}
		if slices.ContainsFunc(fires, func(fire history.Op) bool { return fire.Arg != fires[0].Arg }) {
			return fmt.Errorf("the firings of %s have different run keys: %v", id, fires)
		}
		if len(fires) > 1 && int64(len(fires)) > termsSpanned(terms, due, fires) {
			return fmt.Errorf("a job fired again though no leader was lost: %v", fires)
		}
	}
	return nil
}

// termsSpanned bounds from above the number of terms from a job's due time to its last firing.
func termsSpanned(terms history.Ops, due time.Duration, fires history.Ops) int64 {
	var first, last int64
	for _, sample := range terms {
		if sample.End < due {
			first = max(first, sample.Number)
		}
	}
	for _, fire := range fires {
		// A node's next report is of no earlier term than the one in which it fired.
		next := slices.IndexFunc(terms, func(sample history.Op) bool { return sample.Node == fire.Node && sample.Start > fire.End })
		if next < 0 {
			next = len(terms) - 1
		}
		for _, sample := range terms[:next+1] {
			last = max(last, sample.Number)
		}
	}
	return last - first + 1
}
