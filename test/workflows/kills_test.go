package workflows_test

import (
	"fmt"
	"slices"
	"testing"

	"trivet/test/faults/history"
	"trivet/test/faults/workload"
	"trivet/test/harness"
	"trivet/test/must"
)

// The workload's checker holds that each callback is enqueued once, a unique job pushed through
// three nodes at once is accepted once, the throttle is never exceeded and a lock has one holder.
func TestWorkflowsThroughLeaderKills(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	var targets []workload.Target
	for _, n := range c.Nodes {
		targets = append(targets, workload.Target{Name: n.Name, Faktory: n.Faktory(), Dflockd: n.Dflockd(), Request: n.Request})
	}
	stage := &workload.Stage{Seed: 1, History: history.NewRecorder(), Targets: func() []workload.Target { return targets }}
	flows := slices.DeleteFunc(workload.All(), func(w workload.Workload) bool { return w.Name != "workflows" })
	stop, err := stage.Start(t.Context(), flows)
	must.Succeed(t, err)
	defer stop()

	awaitProgress := func() {
		const moreJobs = 25
		fetched := func() int {
			return len(stage.History.Ops().Done("fetch").Where(func(op history.Op) bool { return op.Key != "" }))
		}
		goal := fetched() + moreJobs
		harness.WaitFor(t, fmt.Sprint(goal, " jobs"), func() bool { return fetched() >= goal })
	}
	for range 3 {
		awaitProgress()
		leader := c.Leader()
		leader.Kill()
		awaitProgress()
		leader.Restart()
	}
	stop()
	must.Succeed(t, stage.Finish(t.Context(), flows))
	ops := stage.History.Ops()
	must.Succeed(t, flows[0].Judge(ops))

	duplicates := ops.Where(func(op history.Op) bool { return op.Result == "duplicate" })
	if len(duplicates) == 0 || len(ops.Done("lock")) == 0 {
		t.Error("no unique job or no lock was contended")
	}
	t.Logf("%d batches, %d fetches, %d duplicates refused, %d grants to dflockd clients",
		len(ops.Done("batch")), len(ops.Done("fetch")), len(duplicates), len(ops.Done("lock")))
	harness.MustCLI(t, "verify", "--addr", c.Leader().HTTP())
}
