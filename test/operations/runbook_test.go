package operations_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

// These tests follow the runbook to the letter, in the situations where that is hardest to survive.

func set(t *testing.T, n *harness.Node, key string) {
	t.Helper()
	must.Succeed(t, wire.Dflockd(t, n.Dflockd()).Set(key, "kept"))
}

func requireKept(t *testing.T, n *harness.Node, key string) {
	t.Helper()
	if value, err := wire.Dflockd(t, n.Dflockd()).Get(key); value != "kept" {
		t.Fatalf("%s on %s is %q, %v", key, n.Name, value, err)
	}
}

func joining(seeds ...*harness.Node) harness.Option {
	return func(n *harness.Node) {
		n.Join = []string{}
		for _, seed := range seeds {
			n.Join = append(n.Join, seed.Host)
		}
	}
}

func TestWipingEachNodeInTurnKeepsTheQuorum(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3, longCommitWait)
	set(t, c.Nodes[0], "k")
	for _, n := range c.Nodes {
		n.Wipe()
		n.Start()
		// Without a pause between the probes, and without one before the next wipe.
		for start := time.Now(); n.Ready() != nil; {
			if time.Since(start) > harness.Timeout {
				t.Fatalf("%s is not ready: %v", n.Name, n.Ready())
			}
			time.Sleep(time.Millisecond)
		}
	}
	requireKept(t, c.Nodes[0], "k")
	waitMembers(t, c.Nodes[0], "n1", "n2", "n3")
}

func TestAVoterThatMissedChangesOfMembersElectsANodeItNeverKnew(t *testing.T) {
	t.Parallel()
	all := harness.Start(t, 3, longCommitWait)
	a, b, c := all.Nodes[0], all.Nodes[1], all.Nodes[2]
	b.Terminate()
	joining(a, b, c)(b)
	// Restarted, the others no longer gossip about b, so its address reaches d only if they hand it on.
	all.Kill()
	a.Start()
	c.Start()
	all.WaitReady()
	d := all.Add(joining(a))
	waitMembers(t, d, "n1", "n2", "n3", "n4")
	harness.MustCLI(t, "members", "remove", c.Name, "--addr", a.HTTP())
	c.Discard()
	set(t, d, "k")
	a.Kill()

	b.Start()
	b.WaitReady()
	requireKept(t, b, "k")
}

func TestWipedFoundersDoNotFoundAClusterBesideTheSurvivors(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3, longCommitWait)
	founders := c.Nodes[:3:3]
	for _, n := range founders {
		joining(founders...)(n)
	}
	survivors := []*harness.Node{c.Add(joining(founders...)), c.Add(joining(founders...))}
	waitMembers(t, survivors[1], "n1", "n2", "n3", "n4", "n5")
	set(t, survivors[0], "k")

	for _, n := range founders {
		n.Wipe()
	}
	for _, n := range founders {
		n.Start()
	}
	for _, n := range founders {
		harness.WaitFor(t, n.Name+" to say what it waits for", func() bool {
			if n.Ready() == nil {
				t.Fatalf("%s serves a new, empty cluster", n.Name)
			}
			return strings.Contains(n.Log(), "without a leader")
		})
	}

	for _, n := range survivors {
		n.Kill()
	}
	harness.MustCLI(t, "recover", "--yes", "--data-dir", survivors[0].DataDir)
	survivors[1].Wipe()
	c.Start()
	requireKept(t, founders[0], "k")
}

func TestTwoRemovalsAtOnceLeaveAMajority(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 4, longCommitWait)
	leader, followers := c.Leader(), c.Followers()
	followers[0].Kill()
	// Either may go, but without both the leader and the dead node would be the only voters.
	var removed atomic.Int64
	var removals sync.WaitGroup
	for _, n := range followers[1:] {
		removals.Go(func() {
			if code, _, _ := leader.Request(http.MethodDelete, "/v1/members/"+n.Name, ""); code/100 == 2 {
				removed.Add(1)
			}
		})
	}
	removals.Wait()
	if removed.Load() != 1 {
		t.Errorf("%d of the removals succeeded", removed.Load())
	}
	set(t, leader, "k")
	for _, n := range followers {
		n.Discard()
	}
}

func TestARemovalDoesNotCountOnAVoterThatHasJustStopped(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3, longCommitWait)
	leader, followers := c.Leader(), c.Followers()
	followers[0].Kill()
	result := harness.CLI(t, "members", "remove", followers[1].Name, "--addr", leader.HTTP())
	if result.Code == 0 || !strings.Contains(result.Stderr, "no majority") {
		t.Fatalf("%+v", result)
	}
	set(t, leader, "k")
}

func TestALeaderReplacesASnapshotThatItCannotRead(t *testing.T) {
	t.Parallel()
	for name, spoil := range map[string]func(dir string) error{
		"content": func(dir string) error { return os.Truncate(filepath.Join(dir, "state.bin"), 10) },
		"meta":    func(dir string) error { return os.WriteFile(filepath.Join(dir, "meta.json"), []byte("?"), 0o600) },
		"missing": os.RemoveAll,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := harness.Start(t, 1, harness.Flags("--snapshot-entries", "50", "--trailing-entries", "16"))
			leader := c.Nodes[0]
			set(t, leader, "k")
			client := wire.Dflockd(t, leader.Dflockd())
			for range 60 {
				must.Succeed(t, client.Set("filler", "x"))
			}
			var snapshots []string
			harness.WaitFor(t, "a snapshot", func() bool {
				snapshots, _ = filepath.Glob(filepath.Join(leader.DataDir, "snapshots", "*[0-9]"))
				return len(snapshots) == 1
			})
			leader.Flags = nil // so that no later snapshot mends it by chance
			leader.Restart()
			must.Succeed(t, spoil(snapshots[0]))

			requireKept(t, c.Add(), "k")
			leader.Restart()
			requireKept(t, leader, "k")
		})
	}
}

func TestTheLongestNameThatStartsAlsoRestartsAndJoins(t *testing.T) {
	t.Parallel()
	c := harness.New(t, 2)
	n := c.Nodes[0]
	n.Name = strings.Repeat("n", 600)
	n.Start()
	requireExit(t, n, "too long")
	_, advice, _ := strings.Cut(n.Log(), "too long, by ")
	var excess int
	_, err := fmt.Sscan(advice, &excess)
	must.Succeed(t, err)

	n.Name = n.Name[excess:]
	if len(n.Name) < 320 {
		t.Errorf("a name may have only %d bytes", len(n.Name))
	}
	c.Start()
	n.Restart()
	waitMembers(t, c.Nodes[1], "n2", n.Name)
}
