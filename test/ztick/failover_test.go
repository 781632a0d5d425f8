package ztick

import (
	"fmt"
	"maps"
	"syscall"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/wire"
)

func wantCounts(t *testing.T, hook *webhook, want map[string]int) {
	t.Helper()
	if got := hook.counts(t); !maps.Equal(got, want) {
		t.Errorf("fired %v, want %v", got, want)
	}
}

func TestEachJobFiresExactlyOnceOnThreeNodes(t *testing.T) {
	t.Parallel()
	c, hook := startScheduler(t, 3)
	for _, node := range c.Nodes {
		plan(t, node, node.Name+".", 167, time.Now().Add(300*time.Millisecond), 5*time.Millisecond)
	}
	waitForStat(t, c.Nodes[0], "jobs_executed 501")
	if jobs, firings := len(hook.counts(t)), len(hook.all()); jobs != 501 || firings != 501 {
		t.Errorf("%d jobs fired %d times", jobs, firings)
	}
}

func TestJobsFallDueAroundAKillOfTheLeader(t *testing.T) {
	t.Parallel()
	const jobs, held, limit = 500, 3, 16
	c, hook := startScheduler(t, 3, fmt.Sprint("--ztick-run-limit=", limit))
	leader, survivor := c.Leader(), c.Followers()[0]
	plan(t, survivor, "held.", held, time.Now(), 0)
	hook.waitFor(t, held)
	plan(t, survivor, "job.", jobs-held, time.Now().Add(300*time.Millisecond), 6*time.Millisecond)
	hook.waitFor(t, 100)
	before, err := wire.Ztick(t, survivor.Ztick()).Query("")
	if err != nil {
		t.Fatal(err)
	}
	leader.Kill()
	hook.release()
	waitForStat(t, survivor, fmt.Sprint("jobs_executed ", jobs))

	counts, repeated := hook.counts(t), 0
	for _, job := range before {
		count := counts[job.ID]
		if count < 1 || count > 2 || job.Status == "executed" && count > 1 {
			t.Errorf("%s was %s before the kill and fired %d times", job.ID, job.Status, count)
		}
		repeated += count - 1
	}
	t.Logf("%d of %d jobs fired twice", repeated, len(before))
	if len(before) != jobs || repeated < held || repeated > limit {
		t.Errorf("from %d to %d runs were in flight", held, limit)
	}
}

// oneRunningOneWaiting leaves held.0 in the only slot, with waiting.0 behind it.
func oneRunningOneWaiting(t *testing.T, size int, flags ...string) (*harness.Cluster, *webhook) {
	c, hook := startScheduler(t, size, append(flags, "--ztick-run-limit=1")...)
	plan(t, c.Nodes[0], "held.", 1, time.Now(), 0)
	hook.waitFor(t, 1)
	plan(t, c.Nodes[0], "waiting.", 1, time.Now(), 0)
	waitForStat(t, c.Nodes[size-1], "executions_inflight 1", "executions_pending 1")
	return c, hook
}

func TestAtMostOnceFailsOnlyTheRunThatBegan(t *testing.T) {
	t.Parallel()
	c, hook := oneRunningOneWaiting(t, 3, "--ztick-at-most-once")
	c.Leader().Kill()
	waitForStat(t, c.Leader(), "jobs_failed 1", "jobs_executed 1")
	wantCounts(t, hook, map[string]int{"held.0": 1, "waiting.0": 1})
	c.Leader().WaitLog("the leader changed during the run")
}

func TestPlannedStopRepeatsNothing(t *testing.T) {
	t.Parallel()
	for _, size := range []int{1, 3} {
		t.Run(fmt.Sprint(size, " nodes"), func(t *testing.T) {
			c, hook := oneRunningOneWaiting(t, size)
			leader := c.Leader()
			leader.Signal(syscall.SIGTERM)
			harness.WaitFor(t, "the leader to turn unready", func() bool { return leader.Ready() != nil })
			hook.release()
			if code := leader.WaitExit(); code != 0 {
				t.Errorf("exit code %d", code)
			}
			c.Start()
			waitForStat(t, leader, "jobs_executed 2")
			wantCounts(t, hook, map[string]int{"held.0": 1, "waiting.0": 1})
		})
	}
}

func TestPausedLeaderStartsNothingWhenItWakes(t *testing.T) {
	t.Parallel()
	c, hook := oneRunningOneWaiting(t, 3)
	old := c.Leader()
	old.Pause()
	hook.release() // it wakes to a free slot, and to a state in which a job waits
	waitForStat(t, c.Leader(), "jobs_executed 2")
	old.Resume()
	old.WaitReady()
	plan(t, old, "later.", 1, time.Now(), 0)
	waitForStat(t, old, "jobs_executed 3")
	wantCounts(t, hook, map[string]int{"held.0": 2, "waiting.0": 1, "later.0": 1})
}

func TestJobsSurviveAnOutageOfTheWholeCluster(t *testing.T) {
	t.Parallel()
	c, hook := startScheduler(t, 3)
	plan(t, c.Nodes[0], "done.", 1, time.Now(), 0)
	waitForStat(t, c.Nodes[0], "jobs_executed 1")
	due := time.Now().Add(2 * time.Second)
	plan(t, c.Nodes[0], "overdue.", 1, due, 0)
	c.Kill()
	time.Sleep(time.Until(due))
	c.Start()
	waitForStat(t, c.Nodes[1], "jobs_executed 2")
	wantCounts(t, hook, map[string]int{"done.0": 1, "overdue.0": 1})
}

func TestNodeWithoutAMajorityAnswersInternal(t *testing.T) {
	t.Parallel()
	c, hook := startScheduler(t, 3)
	leader := c.Leader()
	for _, follower := range c.Followers() {
		follower.Kill()
	}
	conn := wire.Raw(t, leader.Ztick())
	_ = conn.Send("r SET a 1\nr REMOVE b\nr GET a\nr QUERY\nr STAT\n")
	for range 5 {
		if reply, err := conn.ReadLine(); reply != "r ERROR internal" {
			t.Fatalf("got %q, %v", reply, err)
		}
	}
	wantCounts(t, hook, nil)
}
