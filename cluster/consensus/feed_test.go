package consensus

import (
	"errors"
	"math"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"trivet/cluster/wake"
	"trivet/fsm"
	"trivet/test/harness"
	"trivet/test/must"
)

func TestAnEntryTooLargeForTheFeedStillArrivesAndTheFeedOpensAgain(t *testing.T) {
	t.Parallel()
	leader, followers := startVoters(t, 2)
	feed := &leader.leading.follower(2).feed
	first := feed.Load()
	must.Succeed(t, leader.leading.Commit(func() []byte { return make([]byte, 4*maxFeedFrame) }, func([]fsm.Receipt) {}))
	leader.writeThrough(t, followers[0], 1)
	harness.WaitFor(t, "another feed", func() bool { return feed.Load() != nil && feed.Load() != first })
	leader.writeThrough(t, followers[0], 2*feedEntries)
}

func TestAFollowerThatFallsFarBehindCatchesUp(t *testing.T) {
	t.Parallel()
	leader, followers := startVoters(t, 3)
	release := followers[0].holdFeed(t)
	leader.write(t, 3*feedEntries)
	release()
	leader.writeThrough(t, followers[0], 0)
}

func TestASnapshotOfWhatAFollowerHasStoredButNotAppliedErasesNothing(t *testing.T) {
	t.Parallel()
	leader, followers := startVoters(t, 2)
	follower, release := followers[0], leader.holdSyncs(t)
	index, committed := leader.commitAside(t)
	harness.WaitFor(t, "the follower to store the entry", func() bool { return follower.library.LastIndex() == index })
	request := raft.InstallSnapshotRequest{LastLogIndex: index, LastLogTerm: leader.Term()}
	if response, err := leader.sendSnapshot(follower, request, strings.NewReader("")); err != nil || !response.Success {
		t.Fatalf("%+v, %v", response, err)
	}
	release()
	must.Succeed(t, <-committed)
	if snapshot, err := follower.store.Snapshots.Latest(); snapshot != nil || err != nil {
		t.Fatalf("it installed %+v: %v", snapshot, err)
	}
}

func TestEntriesOverlapOnlyIfTheNearestMajorityIsFar(t *testing.T) {
	const near, far, unknown = 100 * time.Microsecond, 8 * time.Millisecond, math.MaxInt64
	for _, c := range []struct {
		trips []time.Duration
		want  time.Duration
	}{
		{[]time.Duration{0}, 0},
		{[]time.Duration{0, far, near}, 0},
		{[]time.Duration{0, 2 * far, far}, far / maxOverlap},
		{[]time.Duration{0, unknown, far}, far / maxOverlap},
		{[]time.Duration{0, unknown, unknown}, 0},
		{[]time.Duration{0, near, far, far, far}, far / maxOverlap},
		{[]time.Duration{0, near, near, far, far}, 0},
	} {
		if got := paceFor(c.trips); got != c.want {
			t.Errorf("%v: got %v, want %v", c.trips, got, c.want)
		}
	}
}

func TestOverlappingEntriesAreBoundedAndAllApplied(t *testing.T) {
	t.Parallel()
	leader, followers := startVoters(t, 2, func(socket net.Listener) net.Listener { return slowListener{socket} })
	harness.WaitFor(t, "the distance to be noticed", func() bool { return leader.leading.Pace() > 0 })
	release := followers[0].holdFeed(t)
	before := leader.library.LastIndex()
	var applied atomic.Int64
	failed := make(chan error, 1)
	go func() {
		var err error
		for range 3 * maxOverlap {
			err = errors.Join(err, leader.leading.Commit(func() []byte { return []byte("entry") }, func([]fsm.Receipt) { applied.Add(1) }))
		}
		failed <- err
	}()
	harness.WaitFor(t, "the entries to overlap", func() bool { return leader.leading.synced.Load() >= before+maxOverlap })
	// Each of the follower's heartbeats takes many paces.
	for range 3 {
		since := time.Now()
		harness.WaitFor(t, "a heartbeat", func() bool { return leader.leading.follower(2).answeredSince(since) })
	}
	if uncommitted := leader.library.LastIndex() - before; uncommitted != maxOverlap {
		t.Errorf("%d entries are uncommitted", uncommitted)
	}
	release()
	must.Succeed(t, <-failed)
	harness.WaitFor(t, "all to be applied", func() bool { return applied.Load() == 3*maxOverlap })
}

// slowConn holds back what is written to it, as a long network would.
type slowConn struct{ net.Conn }

func (c slowConn) Write(data []byte) (int, error) {
	time.Sleep(2 * farRoundTrip)
	return c.Conn.Write(data)
}

type slowListener struct{ net.Listener }

func (l slowListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return slowConn{conn}, err
}

func TestAFeedCarriesNoEntryOfAnEarlierTerm(t *testing.T) {
	t.Parallel()
	leader, _ := startVoters(t, 2)
	f := leader.leading.follower(leader.recruit(t, 3).self)
	harness.WaitFor(t, "a feed", func() bool { return f.feed.Load() != nil })

	const foundingEntry = 1
	behind := &follower{accepted: wake.NewSignal(), noticeDue: wake.NewSignal(), matched: foundingEntry}
	go leader.leading.keepFeeding(3, behind)
	// The second signal is taken once the first has been dealt with.
	for range 2 {
		behind.accepted.Send()
		harness.WaitFor(t, "the leader to pass over the follower", func() bool { return len(behind.accepted) == 0 })
	}
	if len(behind.noticeDue) > 0 { // which the end of a feed asks for
		t.Error("a feed was opened")
	}
}

func TestASlowFollowerSyncsManyEntriesAtOnce(t *testing.T) {
	t.Parallel()
	leader, followers := startVoters(t, 3)
	slow := followers[0]
	release := slow.holdFeed(t)
	var syncs atomic.Int64
	slow.log.storeUnsynced = func(entries []*raft.Log) (func() error, error) {
		syncs.Add(1)
		time.Sleep(20 * time.Millisecond) // its disk
		return slow.store.Log.StoreUnsynced(entries)
	}
	leader.write(t, feedEntries)
	release()
	leader.writeThrough(t, slow, 0)
	if syncs.Load() > feedEntries/2 {
		t.Errorf("%d entries took %d syncs", feedEntries, syncs.Load())
	}
}
