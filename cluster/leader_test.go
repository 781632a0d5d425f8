package cluster_test

import (
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/test/harness"
)

func TestAFollowerThatWasCutOffLearnsOfItsDeathAndDeposesNobody(t *testing.T) {
	n := startNet(t, func(cfg *cluster.Config) { longCommitWait(cfg); cfg.ElectionTimeout = time.Second })
	leader, followers := n.roles()
	away, client := followers[0], &handler{}
	away.Connect(client)
	term := away.Status().Term
	dead := func() (count int) {
		leader.Peek(func(m *fsm.Machine) {
			for _, node := range m.Nodes() {
				if node.Down {
					count++
				}
			}
		})
		return count
	}

	n.isolate(away)
	harness.WaitFor(t, "the leader to declare it dead", func() bool { return dead() == 1 })
	if now := away.Status().Term; now != term {
		t.Fatalf("alone, it raised its term from %d to %d", term, now)
	}
	n.isolate()
	harness.WaitFor(t, "its client to be told, and it to return", func() bool { return client.gaps.Load() == 1 && dead() == 0 })
	n.requireAgreement()
}

func TestADeposedLeaderWithAnUncommittedTailCatchesUpByOneSnapshot(t *testing.T) {
	n := startNet(t, func(cfg *cluster.Config) { longCommitWait(cfg); cfg.TrailingEntries = 1 })
	old, followers := n.roles()
	client := &handler{}
	sender := old.Connect(client)
	n.isolate(old)
	var pending []cluster.Pending[int64]
	for range 500 {
		pending = append(pending, cluster.Submit(sender, add("sent", 1)))
	}

	leader, _ := n.roles(followers...)
	for leader.Status().AppliedIndex < 200 {
		mustDo(t, leader, add("n", 1))
	}
	// Only once: another compaction while the snapshot is on its way would call for a second.
	if err := leader.Compact(t.Context()); err != nil {
		t.Fatal(err)
	}
	n.isolate()
	for i, p := range pending {
		if got, err := p.Wait(t.Context()); got != int64(i+1) && !errors.Is(err, cluster.ErrOutcomeUnknown) {
			t.Fatalf("command %d: %d, %v", i, got, err)
		}
	}
	if got, err := counter(t.Context(), old, "sent"); got != 500 || err != nil {
		t.Fatalf("%d of 500 commands took effect (%v)", got, err)
	}
	if old.installs.Load() != 1 || client.gaps.Load() == 0 {
		t.Fatalf("%d snapshots installed, %d gaps reported", old.installs.Load(), client.gaps.Load())
	}
	n.requireAgreement()
}

func TestLeaderWorkRunsOnceATermAndHoldsUpAHandOver(t *testing.T) {
	t.Parallel()
	var working, finished atomic.Int64
	n := newNet(t, func(cfg *cluster.Config) { longCommitWait(cfg); cfg.ElectionTimeout = time.Second })
	n.setup = func(node *cluster.Node) {
		node.Lead(func(term *cluster.Term) {
			if working.Add(1) > 1 {
				t.Error("two terms' work at once")
			}
			defer working.Add(-1)
			select {
			case <-term.HandingOver():
				// Still the leader, however long this takes.
				for range 20 {
					if err := term.Confirm(term.Context()); err != nil {
						t.Errorf("leadership moved before the work ended: %v", err)
					}
				}
				finished.Add(1)
			case <-term.Context().Done():
			}
		})
	}
	n.launch(3, func(cfg *cluster.Config) { cfg.BootstrapExpect = 3 })
	for round := range int64(5) {
		n.waitReady(n.nodes...)
		_, followers := n.roles()
		if err := followers[0].TransferLeader(t.Context(), followers[1].name); err != nil {
			t.Fatal(err)
		}
		if leader, _ := n.roles(); leader != followers[1] || finished.Load() != round+1 {
			t.Fatalf("round %d: %s leads, and %d terms finished their work", round, leader.name, finished.Load())
		}
	}
}

func TestAHandOverToAFollowerThatJustWentAwayIsRefused(t *testing.T) {
	n := startNet(t, func(cfg *cluster.Config) { cfg.CommitWait, cfg.ElectionTimeout = 4*time.Second, time.Second })
	leader, followers := n.roles()
	n.isolate(followers[0])
	if err := leader.TransferLeader(t.Context(), followers[0].name); !errors.Is(err, cluster.ErrRefused) {
		t.Fatalf("the transfer gave %v", err)
	}
	mustDo(t, leader, add("n", 1))
}

func TestARetiringLeaderPassesOverAFollowerThatJustWentAway(t *testing.T) {
	for away := range 2 {
		t.Run("", func(t *testing.T) {
			n := startNet(t, func(cfg *cluster.Config) { longCommitWait(cfg); cfg.ElectionTimeout = time.Second })
			leader, followers := n.roles()
			n.isolate(followers[away])
			leader.Retire(t.Context())
			if next, _ := n.roles(leader, followers[1-away]); next == leader {
				t.Fatal("it still leads")
			}
		})
	}
}

func TestACommandOfADeposedLeaderIsNotForwarded(t *testing.T) {
	t.Parallel()
	var current atomic.Pointer[cluster.Term]
	n := newNet(t, func(cfg *cluster.Config) { longCommitWait(cfg); cfg.ElectionTimeout = time.Second })
	n.setup = func(node *cluster.Node) { node.Lead(current.Store) }
	n.launch(3, func(cfg *cluster.Config) { cfg.BootstrapExpect = 3 })
	old, followers := n.roles()
	harness.WaitFor(t, "the work to start", func() bool { return current.Load() != nil })
	term := current.Load()
	for want := int64(2); want <= 40; want += 2 {
		cluster.Post(old, add("n", 1))
		if got, err := cluster.DoAsLeader(term, add("n", 1)); got != want || err != nil {
			t.Fatalf("in office, after a posted command: %d, %v; want %d", got, err, want)
		}
	}

	n.isolate(old)
	if _, err := cluster.DoAsLeader(term, add("n", 10)); !errors.Is(err, cluster.ErrOutcomeUnknown) {
		t.Fatalf("cut off: %v", err)
	}
	n.roles(followers...)
	n.isolate()
	if got := mustDo(t, old, add("n", 1)); got != 41 {
		t.Fatalf("the counter is %d", got)
	}
}

func TestMoreFoundersThanExpectedMakeOneCluster(t *testing.T) {
	for range 4 {
		t.Run("", func(t *testing.T) {
			t.Parallel()
			n := newNet(t, longCommitWait)
			n.launch(4, func(cfg *cluster.Config) { cfg.BootstrapExpect = 2 })
			for _, node := range n.nodes {
				if got, want := node.Status().Cluster, n.nodes[0].Status().Cluster; got != want {
					t.Fatalf("two clusters: %s and %s", got, want)
				}
			}
		})
	}
}
