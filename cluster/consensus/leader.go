package consensus

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"trivet/cluster/wake"
	"trivet/fsm"
)

const transferPause = 5 * time.Millisecond

// Leader is what a node may do while it leads in one of Raft's terms.
type Leader struct {
	raft  *Raft
	term  uint64
	ctx   context.Context
	began time.Time

	lacksSnapshot atomic.Bool

	stored  atomic.Uint64 // the end of the log
	synced  atomic.Uint64 // the last entry of this term that is on this node's disk
	offered atomic.Uint64 // the last entry that a follower may have committed before this node

	pace        atomic.Int64  // a time.Duration
	unapplied   atomic.Int64  // entries that Commit has appended
	lastCommand atomic.Uint64 // the index of the latest of them

	round     atomic.Uint64 // raised by each read that needs a confirmation
	confirmed wake.Broadcast

	mu        sync.Mutex
	followers map[fsm.NodeID]*follower
}

// Lead starts to act as the leader of term. The caller must end ctx and then call
// Close, before it leads again.
func (r *Raft) Lead(ctx context.Context, term uint64) *Leader {
	l := &Leader{raft: r, term: term, ctx: ctx, began: time.Now(), followers: map[fsm.NodeID]*follower{}}
	r.leader.Store(l)
	raise(&l.stored, r.library.LastIndex())
	return l
}

// leaderOf returns the Leader of term, or nil if this node does not act as that.
func (r *Raft) leaderOf(term uint64) *Leader {
	if l := r.leader.Load(); l != nil && l.term == term {
		return l
	}
	return nil
}

// Close fails the reads that wait for a confirmation.
func (l *Leader) Close() {
	l.raft.leader.Store(nil)
	l.confirmed.Notify()
}

// AddNonvoter adds a member without a vote, and waits for that to commit.
func (l *Leader) AddNonvoter(id fsm.NodeID) error {
	return await(l.ctx, l.raft.library.AddNonvoter(serverID(id), serverAddress(id), 0, 0))
}

// Promote gives a member a vote, and waits for that to commit.
func (l *Leader) Promote(id fsm.NodeID) error {
	return await(l.ctx, l.raft.library.AddVoter(serverID(id), serverAddress(id), 0, 0))
}

// Remove takes a member out, and waits for that to commit.
func (l *Leader) Remove(id fsm.NodeID) error {
	return await(l.ctx, l.raft.library.RemoveServer(serverID(id), 0, 0))
}

// Transfer passes leadership to the voter that choose names, and reports whether it has
// left this node. It gives up when choose returns 0 or ctx ends, and tries until then,
// since Raft allows an attempt one election timeout, which a busy successor can miss.
// attempting is told of each attempt.
func (l *Leader) Transfer(ctx context.Context, choose func() fsm.NodeID, attempting func(fsm.NodeID)) bool {
	for last := l.raft.library.LastIndex(); ; {
		to := choose()
		if to == 0 {
			return false
		}
		// A second attempt on a follower that stores nothing would block the log: see append.
		if l.follower(to).hasStored(last) {
			attempting(to)
			if await(ctx, l.raft.library.LeadershipTransferToServer(serverID(to), serverAddress(to))) == nil {
				return true
			}
			last = l.raft.library.LastIndex()
			wake.Sleep(l.ctx, reconnectPause)
		}
		if !wake.Sleep(l.ctx, transferPause) || l.raft.Term() != l.term {
			return true
		}
		if ctx.Err() != nil {
			return false
		}
	}
}
