package consensus

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"trivet/cluster/wake"
	"trivet/fsm"
)

const (
	transferPause = 5 * time.Millisecond
	// stuckTransfers is how many election timeouts a transfer may block the log.
	stuckTransfers = 20
)

// Leader is what a node may do while it leads in one of Raft's terms.
type Leader struct {
	raft  *Raft
	term  uint64
	ctx   context.Context
	began time.Time

	lacksSnapshot atomic.Bool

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

// Barrier returns once the replica has applied all that earlier leaders committed.
func (l *Leader) Barrier() error {
	return l.append(func() raft.Future { return l.raft.library.Barrier(0) })
}

// Commit appends an entry, and returns its receipts once it is applied here.
// encode runs again for each attempt, so that the entry's stamp is fresh.
func (l *Leader) Commit(encode func() []byte) ([]fsm.Receipt, error) {
	var entry raft.ApplyFuture
	err := l.append(func() raft.Future {
		entry = l.raft.library.Apply(encode(), 0)
		return entry
	})
	if err != nil {
		return nil, err
	}
	return entry.Response().([]fsm.Receipt), nil
}

// append waits for an entry, which it offers again while a transfer of leadership is undecided.
func (l *Leader) append(offer func() raft.Future) error {
	for began := time.Now(); ; {
		if l.raft.Term() != l.term {
			return raft.ErrLeadershipLost
		}
		err := await(l.ctx, offer())
		if !errors.Is(err, raft.ErrLeadershipTransferInProgress) {
			return err
		}
		if time.Since(began) > stuckTransfers*l.raft.electionTimeout {
			// Only a restart clears it: https://github.com/hashicorp/raft/issues/696.
			l.raft.fail(errors.New("a transfer of leadership is stuck; start this node again"))
			return err
		}
		if !wake.Sleep(l.ctx, transferPause) {
			return err
		}
	}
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

// await is Future.Error with a way out: Raft leaves some futures unanswered at shutdown.
func await(ctx context.Context, future raft.Future) error {
	result := make(chan error, 1)
	go func() { result <- future.Error() }()
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}
