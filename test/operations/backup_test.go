package operations_test

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/traffic"
	"trivet/test/wire"
)

// risingFences returns a check that a node gives a higher fence than any before it did.
func risingFences(t *testing.T) func(*harness.Node) {
	var last uint64
	return func(n *harness.Node) {
		t.Helper()
		grant, err := wire.Dflockd(t, n.Dflockd()).Lock(fmt.Sprint("after-", last), 0, 60)
		must.Succeed(t, err)
		if grant.Fence <= last || grant.Fence >= 1<<53 {
			t.Fatalf("fence %d after %d", grant.Fence, last)
		}
		last = grant.Fence
	}
}

func TestEachRestoreOfOneBackupHasHigherFencesAndTakesNewMembers(t *testing.T) {
	t.Parallel()
	old := harness.Start(t, 3)
	load := traffic.Start(t, old.Nodes[0])
	load.Stop()
	backup := filepath.Join(t.TempDir(), "backup")
	harness.MustCLI(t, "backup", "--addr", old.Followers()[0].HTTP(), backup)

	fence := risingFences(t)
	fence(old.Nodes[0])
	old.Kill()
	for range 2 {
		// The usual command lines, which would found a cluster, on one restored directory and two empty ones.
		c := harness.New(t, 3)
		harness.MustCLI(t, "restore", "--data-dir", c.Nodes[0].DataDir, backup)
		c.Nodes[0].Restart()
		c.Start()
		waitMembers(t, c.Nodes[2], "n1", "n2", "n3")
		fence(c.Nodes[1])
		load.Check(c.Nodes[2])
		c.Kill()
	}
}

// One client writes to each protocol in turn, so at any instant their counts are in order and within one.
func TestABackupUnderLoadHoldsOneInstant(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3, longCommitWait)
	source := c.Nodes[0]
	counters, queue, schedule := wire.Dflockd(t, source.Dflockd()), wire.Faktory(t, source.Faktory()), wire.Ztick(t, source.Ztick())
	var rounds atomic.Int64
	var stopped atomic.Bool
	var writing sync.WaitGroup
	defer writing.Wait()
	defer stopped.Store(true)
	writing.Go(func() {
		for ; !stopped.Load(); rounds.Add(1) {
			count, err := counters.Incr("n", 1)
			id := fmt.Sprint("round.", count)
			if err := errors.Join(err, queue.Push(wire.Job{ID: id, Queue: "q"}), schedule.Set(id, time.Now().AddDate(1, 0, 0))); err != nil {
				t.Error(err)
				return
			}
		}
	})
	harness.WaitFor(t, "some rounds", func() bool { return rounds.Load() >= 100 })
	backup, acknowledged := filepath.Join(t.TempDir(), "backup"), rounds.Load()
	harness.MustCLI(t, "backup", "--addr", c.Followers()[0].HTTP(), backup)
	stopped.Store(true)

	target := harness.New(t, 1).Nodes[0]
	harness.MustCLI(t, "restore", "--data-dir", target.DataDir, backup)
	target.Restart()
	count, err := wire.Dflockd(t, target.Dflockd()).Counter("n")
	must.Succeed(t, err)
	info, err := wire.Faktory(t, target.Faktory()).Info()
	must.Succeed(t, err)
	jobs, err := wire.Ztick(t, target.Ztick()).Query("round.")
	must.Succeed(t, err)
	pushed, planned := int64(info.Queues["q"]), int64(len(jobs))
	if planned < acknowledged || pushed < planned || count < pushed || count > planned+1 {
		t.Fatalf("after %d rounds, the backup has %d increments, %d pushes and %d schedules", acknowledged, count, pushed, planned)
	}
}

func TestARecoveredClusterHasHigherFencesAndOnlyNewMembers(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3, longCommitWait)
	survivor, lost := c.Nodes[0], c.Nodes[1:]
	load, fence := traffic.Start(t, survivor), risingFences(t)
	load.Stop()
	survivor.Terminate()
	fence(lost[0]) // which the survivor never hears of
	c.Kill()

	recovery := harness.Command(t, "recover", "--data-dir", survivor.DataDir)
	recovery.Stdin = strings.NewReader("yes\n")
	if result := harness.Run(t, recovery); result.Code != 0 {
		t.Fatalf("%+v", result)
	}
	survivor.Restart()
	fence(survivor)

	lost[0].Start()
	lost[0].WaitLog("another cluster")
	waitMembers(t, survivor, "n1")
	lost[0].Kill()
	for _, n := range lost {
		n.Wipe()
		n.Restart()
	}
	waitMembers(t, lost[1], "n1", "n2", "n3")
	load.Check(lost[1])
	verify(t, survivor)
}
