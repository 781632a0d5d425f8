package failover

import (
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/wire"
)

const writesPerPhase = 50

func TestClientsOfFollowersOutliveTheLeader(t *testing.T) {
	cluster := harness.Start(t, 3)
	leader, followers := cluster.Leader(), cluster.Followers()
	checkLock := holdLock(t, leader)
	clients := startWriting(t, followers)
	clients.waitForWrites(t, writesPerPhase)

	leader.Kill()
	clients.waitForWrites(t, writesPerPhase)
	clients.stop()

	t.Logf("the longest pause was %v", clients.longestPause().Round(time.Millisecond))

	leader.Restart()
	clients.checkStored(t, leader, 0)
	checkLock(followers[0])
}

func TestEverythingSurvivesTheDeathOfAllNodes(t *testing.T) {
	cluster := harness.Start(t, 3)
	checkLock := holdLock(t, cluster.Nodes[0])
	if err := wire.Ztick(t, cluster.Nodes[1].Ztick()).SetRule("rule", "due.", "shell", "true"); err != nil {
		t.Fatal(err)
	}
	clients := startWriting(t, cluster.Nodes)
	clients.waitForWrites(t, writesPerPhase)

	cluster.Kill()
	clients.stop()
	cluster.Start()

	clients.checkStored(t, cluster.Nodes[2], 1)
	checkLock(cluster.Nodes[1])
	scheduler := wire.Ztick(t, cluster.Nodes[0].Ztick())
	if err := scheduler.Set("due.now", time.Now()); err != nil {
		t.Fatal(err)
	}
	harness.WaitFor(t, "the stored rule to run", func() bool {
		job, err := scheduler.Get("due.now")
		return err == nil && job.Status == "executed"
	})
}

// holdLock takes a lock. The function that it returns checks through another node that the lock
// is still held, that its token works, and that the next fence is higher.
func holdLock(t *testing.T, through *harness.Node) (check func(*harness.Node)) {
	t.Helper()
	const key, leaseSeconds = "held", 600
	grant, err := wire.Dflockd(t, through.Dflockd()).Lock(key, 0, leaseSeconds)
	if err != nil {
		t.Fatal(err)
	}
	return func(n *harness.Node) {
		t.Helper()
		client := wire.Dflockd(t, n.Dflockd())
		if _, err := client.Lock(key, 0, leaseSeconds); wire.Refusal(err) != "timeout" {
			t.Fatalf("taking a held lock: got %v, want timeout", err)
		}
		if err := client.Release(key, grant.Token); err != nil {
			t.Fatalf("release with the old token: %v", err)
		}
		if next, err := client.Lock(key, 0, leaseSeconds); err != nil || next.Fence <= grant.Fence {
			t.Fatalf("after fence %d came %+v, %v", grant.Fence, next, err)
		}
	}
}
