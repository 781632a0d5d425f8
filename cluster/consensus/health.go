package consensus

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/hashicorp/raft"

	"trivet/cluster/membership"
	"trivet/cluster/wake"
	"trivet/fsm"
)

const (
	// DiskEvidence is how long a leader must have waited for its disk, over one write or
	// many, before DiskTimes compares it with the followers'. A shorter hiccup shows nothing.
	DiskEvidence = 2 * time.Second
	probePause   = 500 * time.Millisecond
	// standAside is for how many election timeouts a leader that resigned does not stand again.
	standAside = 5
)

var errResigned = errors.New("this node has resigned as leader")

// SyncTime is how long this node's latest write to its log took, or the one under way if that is longer.
func (r *Raft) SyncTime() time.Duration {
	last, pending := r.log.writes.latest()
	return max(last.took, pending)
}

// probeSlowDisk syncs the log now and then while SyncTime is high. An idle
// node would otherwise never learn that its disk is well again.
func (r *Raft) probeSlowDisk(ctx context.Context) {
	for wake.Sleep(ctx, wake.UntilTick(probePause)) {
		last, pending := r.log.writes.latest()
		if last.took >= membership.MaxLag && pending == 0 && time.Since(last.began) > last.took+probePause {
			began := r.log.writes.begin()
			_ = r.log.Probe() // a failure goes to the store's fault handler
			r.log.writes.end(began)
		}
	}
}

// DiskTimes returns how long this node has lately taken to store an entry, and how long each follower
// took over the same time, the network included. It returns nothing without DiskEvidence.
func (l *Leader) DiskTimes() (own time.Duration, followers map[fsm.NodeID]time.Duration) {
	writes := window(l.raft.log.writes.since(l.began), DiskEvidence)
	if writes == nil {
		return 0, nil
	}
	followers = map[fsm.NodeID]time.Duration{}
	for _, id := range l.raft.Voters() {
		if id != l.raft.self {
			followers[id] = median(l.follower(id).appends.since(writes[len(writes)-1].began))
		}
	}
	return median(writes), followers
}

// Progress reports whether a follower has answered this leader since a moment, and whether it has stored its log up to index.
func (l *Leader) Progress(id fsm.NodeID, since time.Time, index uint64) (answered, stored bool) {
	f := l.follower(id)
	return f.answeredSince(since), f.hasStored(index)
}

// Resign gives leadership up without touching this node's disk or needing a call to reach it,
// which Raft's own transfer does. The node stops calling its followers, as if the network had
// failed, and tells successor to stand at once. Should that one lose, the others time out.
func (l *Leader) Resign(successor fsm.NodeID) {
	r := l.raft
	r.resigned.Store(&resignation{term: l.term, at: time.Now()})
	request := raft.TimeoutNowRequest{RPCHeader: r.transport.header()}
	_ = retryStaleConns(func() error { // the timeout covers a failure too
		return r.transport.TimeoutNow(serverID(successor), serverAddress(successor), &request, &raft.TimeoutNowResponse{})
	})
}

type resignation struct {
	term uint64
	at   time.Time
}

// HasResigned reports whether this node gave up term. Raft takes it for the leader a little longer.
func (r *Raft) HasResigned(term uint64) bool {
	last := r.resigned.Load()
	return last != nil && term <= last.term
}

// SinceResigning is how long ago this node last resigned. It is very long if it never has.
func (r *Raft) SinceResigning() time.Duration {
	if last := r.resigned.Load(); last != nil {
		return time.Since(last.at)
	}
	return math.MaxInt64
}

// standsAside reports whether the others should have the next election to themselves.
func (r *Raft) standsAside() bool { return r.SinceResigning() < standAside*r.electionTimeout }
