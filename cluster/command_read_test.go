package cluster_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/op"
	"trivet/fsm/values"
	"trivet/test/harness"
)

func TestAReadWaitsForASlowReplica(t *testing.T) {
	n := startNet(t, longCommitWait)
	leader, followers := n.roles()
	slow := followers[0]

	// A grant to a waiter on the follower holds up its apply loop.
	entered, release := make(chan struct{}), make(chan struct{})
	waiter := slow.Connect(&handler{deliver: func(op.Event) { close(entered); <-release }})
	_, _ = cluster.Do(t.Context(), waiter, &values.Await{From: values.Pop{Key: "list"}, Wait: true, Request: 1})
	mustDo(t, leader, &values.Push{Item: values.Item{Key: "list", Text: "x"}})
	select {
	case <-entered:
	case <-time.After(harness.Timeout):
		t.Fatal("the waiter got nothing")
	}
	mustDo(t, leader, add("n", 1))

	brief, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	value, err := counter(brief, slow, "n")
	close(release)
	if !errors.Is(err, cluster.ErrUnavailable) {
		t.Fatalf("a replica that is behind answered %d, %v", value, err)
	}
	if value, err := counter(t.Context(), slow, "n"); value != 1 || err != nil {
		t.Fatalf("got %d, %v", value, err)
	}
}

func TestALeaderThatReachesOnlyANonVoterServesNoRead(t *testing.T) {
	// So long a timeout leaves the leader in office while it is asked.
	n := startNet(t, func(cfg *cluster.Config) { cfg.ElectionTimeout = 2 * time.Second })
	n.launch(1, func(cfg *cluster.Config) { cfg.Replica = true })
	leader, _ := n.roles()
	replica := n.nodes[3]
	mustDo(t, replica, add("n", 1))
	if value, err := counter(t.Context(), replica, "n"); value != 1 || err != nil {
		t.Fatalf("through the read replica: %d, %v", value, err)
	}

	n.isolate(leader, replica)
	for _, node := range []*testNode{leader, replica} {
		brief, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
		if value, err := counter(brief, node, "n"); !errors.Is(err, cluster.ErrUnavailable) {
			t.Errorf("%s answered %d, %v", node.name, value, err)
		}
		cancel()
	}
}

func TestStaleReadsNeedNoLeader(t *testing.T) {
	n := startNet(t, func(cfg *cluster.Config) { cfg.StaleReads = true })
	leader, followers := n.roles()
	mustDo(t, followers[0], add("n", 1))
	n.isolate(followers[0])
	mustDo(t, leader, add("n", 1))
	if value, err := counter(t.Context(), followers[0], "n"); value != 1 || err != nil {
		t.Fatalf("got %d, %v", value, err)
	}
}

func TestANewLeaderAnswersReadsWithAllThatWasAcknowledged(t *testing.T) {
	n := startNet(t, longCommitWait)
	for want := int64(1); want <= 3; want++ {
		n.waitReady(n.nodes...)
		leader, followers := n.roles()
		mustDo(t, leader, add("n", 1))
		n.isolate(leader)
		for _, node := range followers {
			if value, err := counter(t.Context(), node, "n"); value != want || err != nil {
				t.Fatalf("%s answered %d, %v; want %d", node.name, value, err, want)
			}
		}
		harness.WaitFor(t, "the old leader to step down", func() bool { return leader.Ready() != nil })
		n.isolate()
	}
}

func TestVerifyNoticesAReplicaThatDiffers(t *testing.T) {
	n := startNet(t, longCommitWait)
	n.requireAgreement()
	n.nodes[1].Peek(func(m *fsm.Machine) { _, _ = add("stray", 1).Apply(m.Values, &op.Tx{}) })
	if result, err := n.nodes[0].Verify(t.Context()); err != nil || result.Agreed {
		t.Fatalf("%+v, %v", result, err)
	}
}
