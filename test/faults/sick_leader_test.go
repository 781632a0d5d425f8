package faults

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"trivet/test/faults/hooks"
	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

// giveWayLimit is generous: a sick leader is promised to give way within 10 s.
const giveWayLimit = 20 * time.Second

// writeUntil increments a counter through n until done, and requires every write to succeed.
func writeUntil(t *testing.T, n *harness.Node, what string, done func() bool) {
	t.Helper()
	start := time.Now()
	client := wire.Dflockd(t, n.Dflockd())
	count, err := client.Counter("n")
	must.Succeed(t, err)
	var longest time.Duration
	for !done() {
		if time.Since(start) > giveWayLimit {
			t.Fatalf("waited %v for %s", giveWayLimit, what)
		}
		began := time.Now()
		count++
		if got, err := client.Incr("n", 1); got != count || err != nil {
			t.Fatalf("increment %d gave %d, %v", count, got, err)
		}
		longest = max(longest, time.Since(began))
	}
	t.Logf("%s took %v, and the longest write %v", what, time.Since(start), longest)
}

// ledByAnother reports whether witness follows or is a leader other than old.
func ledByAnother(witness, old *harness.Node) func() bool {
	return func() bool {
		status, err := witness.Status()
		return err == nil && status.LeaderID != "" && status.LeaderID != old.Name
	}
}

func termOf(t *testing.T, n *harness.Node) uint64 {
	t.Helper()
	status, err := n.Status()
	must.Succeed(t, err)
	return status.Term
}

func TestALeaderWithAStalledDiskGivesWayAndIsNotReady(t *testing.T) {
	t.Parallel()
	c := startHooked(t, "--disk-timeout=60s")
	leader, follower := c.Leader(), c.Followers()[0]
	setHooks(t, leader, hooks.Settings{SyncDelay: 5 * time.Second})
	writeUntil(t, follower, "giving way", ledByAnother(follower, leader))
	if leader.Ready() == nil {
		t.Error("the node with the stalled disk is ready")
	}
	follower.WaitReady()

	setHooks(t, leader, hooks.Settings{})
	leader.WaitReady()
}

func TestALeaderWithAStalledDiskGivesWayThoughAFollowerIsBehind(t *testing.T) {
	t.Parallel()
	c := startHooked(t, "--disk-timeout=60s")
	leader, followers := c.Leader(), c.Followers()
	followers[1].Terminate()
	client := wire.Dflockd(t, leader.Dflockd())
	for range 600 { // ten appends' worth
		must.Succeed(t, client.Set("k", "v"))
	}
	setHooks(t, leader, hooks.Settings{SyncDelay: 5 * time.Second})
	followers[1].Start()
	writeUntil(t, followers[0], "giving way", ledByAnother(followers[0], leader))
	followers[1].WaitReady()
}

func TestAnIdleFollowerIsReadyAgainOnceItsDiskIs(t *testing.T) {
	t.Parallel()
	c := startHooked(t)
	leader, follower := c.Leader(), c.Followers()[0]
	setHooks(t, follower, hooks.Settings{SyncDelay: 2500 * time.Millisecond})
	must.Succeed(t, wire.Dflockd(t, leader.Dflockd()).Set("only", "write"))
	harness.WaitFor(t, "the follower to blame its disk", func() bool { return strings.Contains(fmt.Sprint(follower.Ready()), "disk") })
	setHooks(t, follower, hooks.Settings{})
	follower.WaitReady()
}

func TestLeadershipLeavesAFarSlowerDiskButStaysWhenAllAreSlow(t *testing.T) {
	t.Parallel()
	c := startHooked(t, "--election-timeout=2s")
	leader, followers := c.Leader(), c.Followers()
	for _, n := range append(followers, leader) {
		setHooks(t, n, hooks.Settings{SyncDelay: 200 * time.Millisecond})
	}
	term, writes := termOf(t, leader), 0
	writeUntil(t, followers[0], "25 writes on slow disks", func() bool { writes++; return writes > 25 })
	if now := termOf(t, leader); now != term {
		t.Fatalf("with all disks slow, the term went from %d to %d", term, now)
	}

	for _, n := range followers {
		setHooks(t, n, hooks.Settings{})
	}
	writeUntil(t, followers[0], "giving way", ledByAnother(followers[0], leader))
	leader.WaitLog("far slower")
}

func TestALeaderWhosePeerPortIsBlockedGivesWay(t *testing.T) {
	t.Parallel()
	c, links := startNetworked(t)
	leader, followers := c.Leader(), c.Followers()
	links.BlockPort(c.Nodes, leader, raftPort)
	writeUntil(t, followers[0], "giving way", ledByAnother(followers[0], leader))

	due := time.Now().Add(2 * time.Second) // by when the blocked node may stand again
	schedules := wire.Ztick(t, followers[1].Ztick())
	must.Succeed(t, schedules.Set("due", due))
	writeUntil(t, followers[1], "a schedule to fall due", func() bool {
		jobs, err := schedules.Query("due")
		return err == nil && len(jobs) == 1 && jobs[0].Status != "planned"
	})
	if leader.Ready() == nil {
		t.Error("the blocked node is ready")
	}
	if log := leader.Log(); strings.Contains(log, "time of day") || !strings.Contains(log, "peer port") {
		t.Error("its log should blame the port, and not the clocks")
	}
	links.Heal()
	c.WaitReady()
}

func TestASnapshotThatIsCutOffIsGivenUpAndSentAgain(t *testing.T) {
	t.Parallel()
	c, links := startNetworked(t, "--snapshot-entries=50", "--trailing-entries=16")
	leader, followers := c.Leader(), c.Followers()
	behind, others := followers[:1], []*harness.Node{leader, followers[1]}
	behind[0].Kill()
	client := wire.Faktory(t, leader.Faktory())
	for i := range 120 { // more than the sockets hold
		must.Succeed(t, client.Push(wire.Job{ID: fmt.Sprint("large-job-", i), Queue: "q", Args: []any{strings.Repeat("x", 200<<10)}}))
	}
	harness.WaitFor(t, "the leader to drop its log", func() bool {
		found, _ := filepath.Glob(filepath.Join(leader.DataDir, "snapshots", "*[0-9]"))
		return len(found) > 0
	})

	behind[0].Start()
	for start := time.Now(); ; {
		if found, _ := filepath.Glob(filepath.Join(behind[0].DataDir, "snapshots", "*.tmp")); len(found) > 0 {
			break
		}
		if time.Since(start) > harness.Timeout {
			t.Fatal("no snapshot was sent")
		}
		time.Sleep(time.Millisecond)
	}
	behind[0].Pause()
	links.Cut(behind, others)
	behind[0].Resume()

	// Left to TCP, the call would hang until the next retransmission, however long after the outage that comes.
	harness.WaitFor(t, "the transfer to stall", func() bool { return hasStalledTransfer(t, leader) })
	harness.WaitFor(t, "the leader to give it up", func() bool { return !hasStalledTransfer(t, leader) })
	if strings.Contains(behind[0].Log(), "installed a snapshot") {
		t.Fatal("the cut came too late")
	}
	links.Heal()
	healed := time.Now()
	behind[0].WaitReady()
	t.Logf("it was ready %v after the network healed", time.Since(healed))
}

// hasStalledTransfer reports whether an open connection in the node's network namespace has much unsent data.
func hasStalledTransfer(t *testing.T, n *harness.Node) bool {
	const established = "01"
	table, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/tcp", n.PID()))
	must.Succeed(t, err)
	for row := range strings.Lines(string(table)) {
		var skipped, state string
		var unsent int
		_, _ = fmt.Sscanf(row, "%s %s %s %s %x:", &skipped, &skipped, &skipped, &state, &unsent) // the heading does not fit
		if state == established && unsent > 16<<10 {
			return true
		}
	}
	return false
}
