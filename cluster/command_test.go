package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"trivet/cluster"
	"trivet/cluster/clustertest"
	"trivet/cluster/peer"
	"trivet/fsm"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/fsm/values"
	"trivet/test/harness"
)

// TestMain waits longer than goleak would, since memberlist lets a probe run to its timeout after Shutdown.
func TestMain(m *testing.M) {
	code := m.Run()
	if err := harness.Poll(harness.Timeout, func() error { return goleak.Find() }); err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

func longCommitWait(cfg *cluster.Config) { cfg.CommitWait = harness.Timeout }

func TestCommandsTakeEffectOnceAndInOrderWhileLinksBreakAndLeadersChange(t *testing.T) {
	n := startNet(t, longCommitWait)
	ctx, stop := context.WithCancel(t.Context())
	var senders sync.WaitGroup
	for i := range 12 {
		senders.Go(func() {
			client, key := n.nodes[i%3].Connect(nil), fmt.Sprint("k", i)
			for sent := int64(0); ctx.Err() == nil; sent += 2 {
				first, second := cluster.Submit(client, add(key, 1)), cluster.Submit(client, add(key, 1))
				a, errA := first.Wait(t.Context())
				b, errB := second.Wait(t.Context())
				if errA != nil || errB != nil || a != sent+1 || b != sent+2 {
					t.Errorf("%s after %d: got %d (%v) and %d (%v)", key, sent, a, errA, b, errB)
					return
				}
			}
		})
	}
	for round := range 12 {
		leader, followers := n.roles()
		switch round % 4 {
		case 0:
			n.isolate(leader)
			n.roles(followers...)
			n.isolate()
		case 1:
			if err := followers[0].TransferLeader(ctx, ""); err != nil {
				t.Log(err) // the other voters may still be finding the leader
			}
		default:
			n.sever(func(link relayed) bool { return link.service == peer.Forward })
		}
		for _, node := range n.nodes {
			mustDo(t, node, add("rounds", 1))
		}
	}
	stop()
	senders.Wait()
	n.requireAgreement()
}

func TestWithoutAMajorityOutcomesAreUnknownOrRefusedAndExpire(t *testing.T) {
	n := startNet(t, func(cfg *cluster.Config) { cfg.CommitWait, cfg.ElectionTimeout = 3*time.Second, time.Second })
	leader, followers := n.roles()
	n.isolate(leader)
	if _, err := cluster.Do(t.Context(), leader, add("n", 10)); !errors.Is(err, cluster.ErrOutcomeUnknown) {
		t.Fatalf("a command that the leader accepted: %v", err)
	}
	harness.WaitFor(t, "the leader to step down", func() bool { return leader.Ready() != nil })
	if _, err := cluster.Do(t.Context(), leader, add("n", 100)); !errors.Is(err, cluster.ErrUnavailable) {
		t.Fatalf("a command with no leader: %v", err)
	}

	n.roles(followers...)
	n.isolate()
	n.waitReady(leader)
	if got := mustDo(t, leader, add("n", 1)); got != 1 {
		t.Fatalf("a command that got an error took effect: the counter is %d", got)
	}
}

func TestACommandThatSucceedsAfterItsSenderGaveUpIsUndone(t *testing.T) {
	n := startNet(t, func(cfg *cluster.Config) { cfg.CommitWait, cfg.ElectionTimeout = harness.Timeout, time.Second })
	leader, _ := n.roles()
	n.isolate(leader)
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	_, err := cluster.DoOrUndo(ctx, leader, add("taken", 5), func(int64) op.Command { return add("undone", 1) })
	if !errors.Is(err, cluster.ErrOutcomeUnknown) {
		t.Fatalf("a command that the leader accepted: %v", err)
	}

	n.isolate()
	harness.WaitFor(t, "the late command to be undone", func() bool {
		undone, _ := counter(t.Context(), leader, "undone")
		return undone == 1
	})
	if taken, err := counter(t.Context(), leader, "taken"); taken != 5 {
		t.Fatalf("taken %d, %v", taken, err)
	}
}

func TestAHolderThatLeavesACutOffNodeKeepsItsLock(t *testing.T) {
	n := startNet(t, func(cfg *cluster.Config) { cfg.CommitWait = 3 * time.Second })
	leader, followers := n.roles()
	holder := followers[0].Connect(nil)
	grant := mustDo(t, holder, &locks.Acquire{Key: "k", Limit: 1, Lease: time.Hour})
	renew := &locks.Renew{Key: "k", Token: grant.Token, Lease: time.Hour}
	n.isolate(followers[0])
	if _, err := cluster.Do(t.Context(), holder, renew); err == nil {
		t.Fatal("a node that is cut off renewed a lease")
	}
	holder.Close(op.ReleaseGrants)
	mustDo(t, leader, renew)

	n.isolate()
	n.waitReady(followers[0])
	mustDo(t, followers[0], renew) // which follows the close in the log
}

func TestLeavingCommitsWhatItsLastCommandsHandBack(t *testing.T) {
	_, followers := startNet(t, longCommitWait).roles()
	leaver := followers[0]
	waiter := leaver.Connect(&handler{deliver: func(event op.Event) {
		cluster.Post(leaver, &values.Restore{Item: event.(values.Popped).Item})
	}})
	mustDo(t, waiter, &values.Await{From: values.Pop{Key: "q"}, Wait: true, Request: 1})
	cluster.Post(leaver, &values.Push{Item: values.Item{Key: "q", Text: "x"}})
	leaver.Leave(t.Context())
	leaver.Peek(func(m *fsm.Machine) {
		if items := m.Values.List("q").Len; items != 1 {
			t.Errorf("the list has %d items", items)
		}
	})
}

func TestAnIdleClusterWritesNothingAndTicksOnlyForADeadline(t *testing.T) {
	n := startNet(t, longCommitWait)
	leader, followers := n.roles()
	mustDo(t, followers[0], &values.Set{Key: "k", Text: "v", TTL: 1500 * time.Millisecond})
	harness.WaitFor(t, "the leader to expire the key unasked", func() (gone bool) {
		followers[1].Peek(func(m *fsm.Machine) {
			gone = m.Now().Elapsed >= op.Elapsed(1500*time.Millisecond) && m.Values.Counts().Values == 0
		})
		return gone
	})
	if _, err := counter(t.Context(), leader, "k"); err != nil {
		t.Fatal(err)
	}
	// An election writes entries of its own, so only a quiet period within one term shows anything.
	var before, after cluster.Status
	harness.WaitFor(t, "reads without an election among them", func() bool {
		leader, _ = n.roles()
		if _, err := counter(t.Context(), leader, "k"); err != nil { // which waits for the term's first entry
			t.Fatal(err)
		}
		before = leader.Status()
		for began := time.Now(); time.Since(began) < 1500*time.Millisecond; time.Sleep(50 * time.Millisecond) {
			if _, err := counter(t.Context(), followers[0], "k"); err != nil {
				t.Fatal(err)
			}
		}
		after = leader.Status()
		return before.Role == "leader" && before.Ready && after.Term == before.Term
	})
	if after.CommitIndex != before.CommitIndex {
		t.Fatalf("the log grew from %d to %d under reads alone", before.CommitIndex, after.CommitIndex)
	}
}

func TestAFullQueueSlowsSendersAndLosesNothing(t *testing.T) {
	t.Parallel()
	cfg := clustertest.Config(t)
	longCommitWait(&cfg)
	node := clustertest.StartWith(t, cfg)

	// A grant to this waiter holds up the apply loop, so that nothing leaves the outbox.
	entered, release := make(chan struct{}), make(chan struct{})
	resume := sync.OnceFunc(func() { close(release) })
	defer resume()
	waiter := node.Connect(&handler{deliver: func(op.Event) { close(entered); <-release }})
	mustDo(t, waiter, &values.Await{From: values.Pop{Key: "list"}, Wait: true, Request: 1})
	cluster.Post(node, &values.Push{Item: values.Item{Key: "list", Text: "x"}})
	<-entered

	// The queue holds 32 MiB, and one more command may be sealed and on its way.
	large := &values.Set{Key: "k", Text: strings.Repeat("v", 1<<20)}
	var pending []cluster.Pending[op.None]
	for range 32 {
		pending = append(pending, cluster.Submit(node, large))
	}
	var resumed atomic.Bool
	time.AfterFunc(300*time.Millisecond, func() {
		resumed.Store(true)
		resume()
	})
	for range 3 {
		pending = append(pending, cluster.Submit(node, large))
	}
	if !resumed.Load() {
		t.Error("the node took 35 MiB of commands while it applied none")
	}
	for i, p := range pending {
		if _, err := p.Wait(t.Context()); err != nil {
			t.Fatalf("command %d: %v", i, err)
		}
	}
	if _, err := cluster.Do(t.Context(), node, &values.Set{Key: "k", Text: strings.Repeat(large.Text, 65)}); !errors.Is(err, cluster.ErrTooLarge) {
		t.Fatalf("65 MiB: %v", err)
	}
}
