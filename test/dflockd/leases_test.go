package dflockd

import (
	"path/filepath"
	"testing"
	"time"

	"trivet/test/harness"
)

func TestLockOutlivesItsHoldersNodeThatLed(t *testing.T) {
	t.Parallel()
	cluster := harness.Start(t, 3)
	leader, followers := cluster.Leader(), cluster.Followers()
	holder, waiter, other := connect(t, leader), connect(t, followers[0]), connect(t, followers[1])
	// It outlasts the time in which a silent node is declared dead.
	held := holder.lease("k", 8)
	movable := holder.grant("l", "movable", "0 600")
	holder.ask("e", "k", "", "queued")
	waiter.ask("e", "k", "", "queued")

	leader.Kill()
	other.renew("movable", movable, 600)
	held.succeededBy(t, waiter.grant("w", "k", "25"))

	other.ask("l", "movable", "0", "timeout")
	other.ask("r", "movable", movable.Token, "ok")
	other.grant("l", "movable", "0")
}

func TestLockOutlivesAnOrderlyRestartOfItsHoldersNode(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, 1).Nodes[0]
	held := connect(t, node).grant("l", "k", "0 600")
	node.Restart()
	c := connect(t, node)
	c.ask("l", "k", "0", "timeout")
	c.renew("k", held, 5)
}

func TestStaleHolderIsFencedAcrossAnElectionAndARestore(t *testing.T) {
	t.Parallel()
	cluster := harness.Start(t, 3)
	leader, follower := cluster.Leader(), cluster.Followers()[0]
	sleeper, next := connect(t, follower), connect(t, follower)
	stale := sleeper.lease("k", 2)
	backup := filepath.Join(t.TempDir(), "backup")
	harness.MustCLI(t, "backup", "--addr", follower.HTTP(), backup)

	leader.Kill()
	second := next.grant("l", "k", "25 600")
	stale.succeededBy(t, second)
	sleeper.ask("n", "k", stale.Token, "error")
	sleeper.ask("r", "k", stale.Token, "error")
	cluster.Kill()

	// The backup knows nothing of the second grant, whose fence the resource has seen.
	restored := harness.New(t, 1)
	harness.MustCLI(t, "restore", "--data-dir", restored.Nodes[0].DataDir, backup)
	restored.Start()
	c := connect(t, restored.Nodes[0])
	if third := c.grant("l", "k", "25"); third.Fence <= second.Fence {
		t.Errorf("fence %d followed %d", third.Fence, second.Fence)
	}
	for _, token := range []string{stale.Token, second.Token} {
		c.ask("n", "k", token, "error")
		c.ask("r", "k", token, "error")
	}
}

func TestLeaseStartsAtTheGrant(t *testing.T) {
	t.Parallel()
	cluster := harness.Start(t, 3)
	a, b, c := connect(t, cluster.Nodes[0]), connect(t, cluster.Nodes[1]), connect(t, cluster.Nodes[2])
	first := a.lease("k", 2)
	b.ask("e", "k", "1", "queued")

	// b queues for longer than its lease, gets all of it, and lets it lapse uncollected.
	first.Lease += time.Second
	first.succeededBy(t, c.grant("l", "k", "25"))
	b.ask("w", "k", "5", "error_lease_expired")
}

func TestElectionsNeitherShortenNorRestartALease(t *testing.T) {
	t.Parallel()
	const seconds = 4
	cluster := harness.Start(t, 3)
	holder, waiter := connect(t, cluster.Nodes[0]), connect(t, cluster.Nodes[1])
	neglected, renewed := holder.lease("neglected", seconds), holder.lease("renewed", seconds)

	// Were a lease to start again at each election, this would never end.
	for elections := 1; ; elections++ {
		harness.MustCLI(t, "members", "transfer-leader", "--addr", cluster.Leader().HTTP())
		holder.renew("renewed", renewed.Grant, seconds)
		if next, err := waiter.Lock("neglected", 1, seconds); err == nil {
			neglected.succeededBy(t, next)
			t.Logf("through %d elections", elections)
			break
		} else if time.Since(neglected.asked) > harness.Timeout {
			t.Fatalf("still held after %d elections: %v", elections, err)
		}
	}
	waiter.ask("l", "renewed", "1", "timeout")
	holder.renew("renewed", renewed.Grant, seconds)
}

func TestThawedLeaderRevokesNothing(t *testing.T) {
	t.Parallel()
	const seconds = 3
	cluster := harness.Start(t, 3)
	leader, followers := cluster.Leader(), cluster.Followers()
	holder, rival := connect(t, followers[0]), connect(t, followers[1])
	held := holder.lease("k", seconds)

	leader.Pause()
	cluster.Leader()
	for time.Since(held.answered) < held.Lease+time.Second {
		holder.renew("k", held.Grant, seconds)
		rival.ask("l", "k", "1", "timeout")
	}
	holder.renew("k", held.Grant, 600)
	leader.Resume()
	leader.WaitReady()
	connect(t, leader).ask("l", "k", "1", "timeout")
	holder.renew("k", held.Grant, seconds)
}
