package consensus

import (
	"errors"
	"net"
	"sync/atomic"
	"testing"

	"github.com/hashicorp/raft"

	"trivet/test/harness"
	"trivet/test/must"
)

func TestTheStandInForACompactedEntryIsNeverSent(t *testing.T) {
	t.Parallel()
	leader, _ := startVoters(t, 2)
	compacted := leader.replica.Applied()
	must.Succeed(t, leader.Snapshot(t.Context(), 0))
	leader.write(t, 1)
	must.Succeed(t, leader.store.Log.DeleteRange(0, compacted))

	slow := &feed{leader: leader.leading, id: 2, last: feedAppend{prevIndex: compacted - 1}, got: feedReply{stored: compacted - 1}}
	if next, err := slow.nextAppend(); err == nil {
		t.Errorf("a feed sends %+v", next.entries[0])
	}

	// Raft builds this append if it read the entry before just ahead of the compaction.
	var standIn raft.Log
	must.Succeed(t, leader.log.GetLog(compacted, &standIn))
	request := raft.AppendEntriesRequest{
		RPCHeader: leader.transport.header(), Term: leader.Term(),
		PrevLogEntry: compacted - 1, PrevLogTerm: leader.Term(), Entries: []*raft.Log{&standIn},
	}
	err := leader.transport.AppendEntries(serverID(2), serverAddress(2), &request, new(raft.AppendEntriesResponse))
	if !errors.Is(err, raft.ErrLogNotFound) {
		t.Errorf("Raft's own append ended with %v", err)
	}
}

func TestAFollowerThatCompactsWhileItsRepliesAreLostGoesOn(t *testing.T) {
	t.Parallel()
	leader, _ := startVoters(t, 2)
	var muted atomic.Bool
	follower := leader.recruit(t, 3, func(socket net.Listener) net.Listener { return muteListener{socket, &muted} })
	must.Succeed(t, leader.leading.Promote(3))
	leader.writeThrough(t, follower, 2*MinTrailingEntries)
	must.Succeed(t, leader.Snapshot(t.Context(), 0))
	leader.writeThrough(t, follower, 1)
	known := leader.leading.follower(3)
	harness.WaitFor(t, "a feed with nothing unanswered", func() bool {
		return known.feed.Load() != nil && known.storedUpTo() == leader.library.LastIndex()
	})

	muted.Store(true)
	leader.writeThrough(t, follower, 2*MinTrailingEntries)
	must.Succeed(t, follower.Snapshot(t.Context(), 0))
	if first, err := follower.log.FirstIndex(); err != nil || first <= known.storedUpTo() {
		t.Fatalf("its log begins at %d, and the leader knows of %d: %v", first, known.storedUpTo(), err)
	}
	harness.WaitFor(t, "the feed to close", func() bool { return known.feed.Load() == nil })
	muted.Store(false)
	leader.writeThrough(t, follower, 1)
}

// muteConn loses what is written to it while muted is set.
type muteConn struct {
	net.Conn
	muted *atomic.Bool
}

func (c muteConn) Write(data []byte) (int, error) {
	if c.muted.Load() {
		return len(data), nil
	}
	return c.Conn.Write(data)
}

type muteListener struct {
	net.Listener
	muted *atomic.Bool
}

func (l muteListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return muteConn{conn, l.muted}, err
}
