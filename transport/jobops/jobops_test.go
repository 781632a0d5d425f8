package jobops

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"trivet/cluster"
	"trivet/cluster/clustertest"
	"trivet/fsm/jobs"
	"trivet/test/must"
)

func manyJobs(count int, change func(i int, job *jobs.Job)) (all []jobs.Packed) {
	for i := range count {
		job := jobs.Job{Queue: "q", JID: fmt.Sprint(i), Type: "T", Args: "[]"}
		change(i, &job)
		all = append(all, job.Pack())
	}
	return all
}

func TestLargestPlainPushIsOneStep(t *testing.T) {
	all := manyJobs(100_000, func(i int, job *jobs.Job) { job.Queue = fmt.Sprint(i % 64) })
	if size := stepSize(all); size != len(all) {
		t.Fatalf("its first step has %d jobs", size)
	}
}

func TestHeavyPushKeepsItsOrderAndItsRefusalsOverSeveralSteps(t *testing.T) {
	t.Parallel()
	node := clustertest.Start(t)
	const distinct = 9000
	all := manyJobs(distinct+1, func(i int, job *jobs.Job) {
		job.Args = fmt.Sprintf("[%d]", i%distinct)
		job.SetOptions(jobs.Options{UniqueKey: job.Args, UniqueFor: time.Hour})
	})
	if stepSize(all) > distinct/2 {
		t.Fatal("the push is too light to be split in three")
	}
	refusals, err := PushAll(t.Context(), node, all)
	must.Succeed(t, err)
	if at := slices.IndexFunc(refusals, func(err error) bool { return err != nil }); at != distinct || !errors.Is(refusals[at], jobs.ErrNotUnique) {
		t.Fatalf("the first of %d refusals is for job %d", len(refusals), at)
	}
	frozen, err := node.Frozen(t.Context())
	must.Succeed(t, err)
	stored := slices.Collect(frozen.Jobs.Waiting("q", 0))
	if !slices.EqualFunc(stored, all[:distinct], func(e jobs.Entry, job jobs.Packed) bool { return e.Job.Head().JID == job.Head().JID }) {
		t.Fatalf("the queue has %d jobs, or has them out of order", len(stored))
	}
}

func TestEveryOneOfVeryManyQueuesIsChanged(t *testing.T) {
	t.Parallel()
	node := clustertest.Start(t)
	const queues = 2*chunkQueues + 1
	_, err := PushAll(t.Context(), node, manyJobs(queues, func(i int, job *jobs.Job) { job.Queue = fmt.Sprint(i) }))
	must.Succeed(t, err)
	must.Succeed(t, ChangeAllQueues(t.Context(), node, jobs.Pause))
	frozen, err := node.Frozen(t.Context())
	must.Succeed(t, err)
	paused := slices.DeleteFunc(slices.Collect(frozen.Jobs.Queues()), func(q jobs.QueueInfo) bool { return !q.Paused })
	if len(paused) != queues {
		t.Fatalf("%d of %d queues are paused", len(paused), queues)
	}
}

func TestAFailureAfterOneJobOfAJIDIsAnUnknownOutcome(t *testing.T) {
	t.Parallel()
	node := clustertest.Start(t)
	_, err := PushAll(t.Context(), node, manyJobs(2, func(_ int, job *jobs.Job) { job.JID = "twin" }))
	must.Succeed(t, err)
	for failAt, unknown := range []bool{false, true} {
		calls := 0
		err := chase(t.Context(), node, "twin", func(jobs.Located) (ended, reached bool, err error) {
			calls++
			if calls > failAt {
				return false, false, cluster.ErrUnavailable
			}
			return false, true, nil
		})
		if !errors.Is(err, cluster.ErrUnavailable) || errors.Is(err, cluster.ErrOutcomeUnknown) != unknown {
			t.Errorf("after %d jobs: got %v", failAt, err)
		}
	}
}
