package dflockd

import (
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/wire"
)

func TestSilentNodeKeepsItsLocksAndLosesItsWaits(t *testing.T) {
	t.Parallel()
	cluster := harness.Start(t, 3)
	silent, other := cluster.Followers()[0], connect(t, cluster.Leader())
	holder, listener, popper, queued, elected := connect(t, silent), connect(t, silent), connect(t, silent), connect(t, silent), connect(t, silent)
	held := holder.lease("k", 8)
	lasting := holder.grant("e", "lasting", "600")
	holder.ask("watch", "x", "", "ok")
	holder.ask("unwatch", "x", "", "ok")
	listener.ask("listen", "s", "", "ok")
	queued.ask("e", "k", "", "queued")
	leadership := elected.grant("elect", "e", "0 600")
	popper.begin("blpop", "q", "600")
	other.awaitStats(`"pop_waiters":1`)
	other.awaitStats(`"connections":6,`)

	silent.Pause()
	held.succeededBy(t, other.grant("l", "k", "25"))
	other.ask("signal", "s", "x", "ok 0")
	other.ask("rpush", "q", "x", "ok 1")
	other.awaitStats(`"connections":1,`)

	// Those who would miss something are told so. A plain holder has no cause to be.
	silent.Resume()
	for _, c := range []client{listener, popper, queued, elected} {
		c.expectClosed()
	}
	silent.WaitReady()
	holder.ask("w", "lasting", "0", fmt.Sprint("ok ", lasting.Token, " 600 ", lasting.Fence))
	other.awaitStats(`"connections":2,`)
	other.renew("e", leadership, 600)
	holder.renew("lasting", lasting, 600)
	holder.Close()
	other.grant("l", "lasting", "25")
}

func TestAThawedNodeReleasesNothingForClientsThatMovedOn(t *testing.T) {
	for _, role := range []string{"follower", "leader"} {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			cluster := harness.Start(t, 3, harness.Flags("--commit-wait=25s"))
			followers := cluster.Followers()
			frozen, other := followers[0], connect(t, followers[1])
			if role == "leader" {
				frozen = cluster.Leader()
			}
			holders, grants := map[string]client{}, map[string]wire.Grant{}
			for _, key := range []string{"idle", "renewing", "late"} {
				holders[key] = connect(t, frozen)
				grants[key] = holders[key].grant("l", key, "0 600")
			}
			other.awaitStats(`"connections":4,`)

			frozen.Pause()
			other.awaitStats(`"connections":1,`) // it is declared dead
			holders["renewing"].begin("n", "renewing", grants["renewing"].Token+" 600")
			holders["renewing"].Close()
			holders["idle"].Close()
			for key, grant := range grants {
				other.renew(key, grant, 600)
			}
			frozen.Resume()
			frozen.WaitReady()
			// As TCP would send them again, some time after a partition has healed.
			holders["late"].renew("late", grants["late"], 600)
			holders["late"].Close()

			// The rival waits, which gives each close the time to do harm.
			rival := connect(t, frozen)
			for key := range grants {
				rival.ask("l", key, "1", "timeout")
			}
		})
	}
}

func TestAThawedNodeHandsBackWhatItTookForClientsThatLeft(t *testing.T) {
	t.Parallel()
	cluster := harness.Start(t, 3, harness.Flags("--commit-wait=25s"))
	frozen, other := cluster.Followers()[0], connect(t, cluster.Leader())
	worker, producer := wire.Faktory(t, frozen.Faktory()), wire.Faktory(t, frozen.Faktory())
	if err := producer.Push(wire.Job{ID: "unfetched"}); err != nil {
		t.Fatal(err)
	}
	other.ask("rpush", "q", "x", "ok 1")
	requests := [][3]string{{"lpop", "q", ""}, {"l", "a", "0 600"}, {"e", "b", "600"}}
	var leavers []client
	for range requests {
		leavers = append(leavers, connect(t, frozen))
	}
	other.awaitStats(`"connections":4,`)

	frozen.Pause()
	other.awaitStats(`"connections":1,`) // it is declared dead
	// Only their sending halves close, so that the replies show when the node has dealt with them.
	for i, request := range requests {
		leavers[i].begin(request[0], request[1], request[2])
		closeWrite(t, leavers[i].Socket)
	}
	if _, err := io.WriteString(worker.Socket, "FETCH default\r\n"); err != nil {
		t.Fatal(err)
	}
	closeWrite(t, worker.Socket)
	frozen.Resume()

	for _, leaver := range leavers {
		leaver.expect("error")
	}
	if reply, _ := io.ReadAll(worker.Socket); string(reply) != "$-1\r\n" {
		t.Errorf("the worker that left was sent %q", reply)
	}
	other.ask("blpop", "q", "25", "ok x")
	other.grant("l", "a", "25")
	other.grant("l", "b", "25")
	harness.WaitFor(t, "the job to be back", func() bool {
		_, found, _ := producer.Fetch("default")
		return found
	})
}

func closeWrite(t *testing.T, socket net.Conn) {
	t.Helper()
	if err := socket.(*net.TCPConn).CloseWrite(); err != nil {
		t.Fatal(err)
	}
}

func TestWhatCommitsTooLateIsHandedBack(t *testing.T) {
	t.Parallel()
	cluster := harness.Start(t, 3)
	leader, followers := cluster.Leader(), cluster.Followers()
	setup := connect(t, leader)
	for i, item := range []string{"left", "middle", "right"} {
		setup.ask("rpush", "q", item, fmt.Sprint("ok ", i+1))
	}
	setup.grant("l", "busy", "0 600")
	requests := [][3]string{
		{"l", "a", "60 600"}, {"e", "b", "600"}, {"l", "busy", "0"}, {"lpop", "q", ""}, {"brpop", "q", "60"},
		{"blpop", "empty", "60"}, {"kcas", "k", "a\tb\t0"}, {"kget", "k", ""}, {"bwait", "b", "2 60"},
	}
	clients := make([]client, len(requests))
	for i := range clients {
		clients[i] = connect(t, leader)
	}

	for _, follower := range followers {
		follower.Pause()
	}
	for i, request := range requests {
		clients[i].begin(request[0], request[1], request[2])
	}
	for i, c := range clients {
		if reply := c.expect("error"); reply != "error" {
			t.Errorf("%q without a majority: %q", requests[i], reply)
		}
	}
	for _, follower := range followers {
		follower.Resume()
	}
	cluster.WaitReady()

	// The connections stay open, so it is not their closing that undoes anything.
	clients[0].grant("l", "a", "25")
	clients[1].grant("l", "b", "25")
	clients[5].ask("rpush", "empty", "x", "ok 1")
	clients[8].ask("bwait", "b", "1 0", "ok")
	harness.WaitFor(t, "the items to be back", func() bool {
		items, _ := setup.List("q")
		return slices.Equal(items, []string{"left", "middle", "right"})
	})
}

// A quiet follower would learn of a commit only at Raft's CommitTimeout, 50 ms or more after it.
func TestQuietFollowerHearsAtOnce(t *testing.T) {
	const rounds, commitTimeout = 20, 50 * time.Millisecond
	cluster := harness.Start(t, 3)
	near, far := connect(t, cluster.Leader()), connect(t, cluster.Followers()[0])
	far.ask("listen", "s", "", "ok")
	timings := map[string][]time.Duration{}
	measure := func(name string, do func()) {
		start := time.Now()
		do()
		timings[name] = append(timings[name], time.Since(start))
	}
	for round := range rounds {
		key := fmt.Sprint(round)
		measure("write", func() { far.ask("incr", key, "1", "ok 1") })
		measure("signal", func() {
			near.ask("signal", "s", key, "ok 1")
			far.expect("sig s " + key)
		})
		held := near.grant("l", key, "0")
		far.begin("l", key, "25")
		near.awaitStats(`"waiters":1`)
		measure("hand-over", func() {
			near.ask("r", key, held.Token, "ok")
			far.expect("acquired")
		})
	}
	// Load can only add time, so the quickest quarter is what tells.
	for name, times := range timings {
		slices.Sort(times)
		t.Logf("%s: median %v", name, times[rounds/2])
		if times[rounds/4] >= commitTimeout {
			t.Errorf("%s through a follower waits for a timer: %v", name, times)
		}
	}
}

func TestCatchingUpBySnapshotEndsWaits(t *testing.T) {
	t.Parallel()
	cluster := harness.Start(t, 3, harness.Flags("--snapshot-entries=20", "--trailing-entries=16", "--log-level=debug"))
	leader, laggard := cluster.Leader(), cluster.Followers()[0]
	other, holder, waiter := connect(t, leader), connect(t, laggard), connect(t, laggard)
	kept, passed := holder.grant("l", "kept", "0 600"), other.grant("l", "k", "0 600")
	waiter.begin("l", "k", "600 600")
	other.awaitStats(`"waiters":1`)

	// The waiter's grant is among the entries that its node never sees.
	laggard.Pause()
	write := func() {
		for range 100 { // more than the leader sends ahead to a silent follower
			other.ask("cset", "n", "1", "ok")
		}
	}
	write()
	other.ask("r", "k", passed.Token, "ok")
	snapshots := func() int { return strings.Count(leader.Log(), "took a snapshot") }
	for enough := snapshots() + 3; snapshots() < enough; {
		write()
	}
	laggard.Resume()
	laggard.WaitLog("installed a snapshot")

	waiter.expectClosed()
	other.grant("l", "k", "25")
	holder.renew("kept", kept, 600)
}
