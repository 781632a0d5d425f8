package cluster

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"trivet/cluster/peer"
	"trivet/fsm"
)

// followers is what a leader knows of the other members in one term.
//
// Raft tells a follower of a commit only with the next entries, and its
// VerifyLeader counts non-voters and replies to earlier requests. So each
// follower gets notices of its own: empty appends that carry the commit index,
// and whose replies confirm the term for reads. They cost no disk write.
type followers struct {
	round     atomic.Uint64 // raised by each read that needs a confirmation
	confirmed broadcast

	mu   sync.Mutex
	byID map[fsm.NodeID]*follower
}

type follower struct {
	work nudge

	mu      sync.Mutex
	matched uint64 // its log equals the leader's up to here
	told    uint64 // the commit index that it knows
	round   uint64 // it was in this term after this round began
	report  report
	heardAt time.Time // of report; zero if there was none
}

// follower returns a node's record, and starts its notices when first asked.
func (t *Term) follower(id fsm.NodeID) *follower {
	t.followers.mu.Lock()
	defer t.followers.mu.Unlock()
	f := t.followers.byID[id]
	if f == nil {
		f = &follower{work: newNudge()}
		t.followers.byID[id] = f
		go t.sendNotices(id, f) // ends with the term, or with the call it is then in
	}
	return f
}

func (all *followers) nudgeAll() {
	all.mu.Lock()
	defer all.mu.Unlock()
	for _, f := range all.byID {
		f.work.send()
	}
}

func (f *follower) stored(matched, told uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.matched, f.told = max(f.matched, matched), max(f.told, told)
	if f.told < f.matched {
		f.work.send()
	}
}

func (f *follower) hasStored(index uint64) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.matched >= index
}

func (f *follower) heard(r report) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.report, f.heardAt = r, time.Now()
}

func (f *follower) lastReport() (r report, at time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.report, f.heardAt
}

func (t *Term) sendNotices(id fsm.NodeID, f *follower) {
	for {
		select {
		case <-f.work:
		case <-t.ctx.Done():
			return
		}
		round := t.followers.round.Load()
		commit, ok := t.commitIndex()
		f.mu.Lock()
		commit = min(commit, f.matched)
		news := commit > f.told || round > f.round
		f.mu.Unlock()
		if !ok || !news || !t.node.isMember(id) {
			continue
		}
		if !t.node.transport.notify(peer.ServerID(id), t.number, commit) {
			pause(t.ctx, reconnectPause)
			f.work.send()
			continue
		}
		f.mu.Lock()
		f.told, f.round = max(f.told, commit), round
		f.mu.Unlock()
		t.followers.confirmed.notify()
	}
}

// commitIndex fails once Raft has left the term, since the index might then be of another leader's log.
func (t *Term) commitIndex() (index uint64, ok bool) {
	index = t.node.raft.CommitIndex()
	return index, t.node.raft.CurrentTerm() == t.number
}

// Confirm returns nil once a majority of voters has been in this term at some
// moment after the call began, so that no later leader can have acted before it.
func (t *Term) Confirm(ctx context.Context) error {
	_, err := t.readIndex(ctx)
	return err
}

// readIndex returns an index that covers every write acknowledged before the call.
func (t *Term) readIndex(ctx context.Context) (uint64, error) {
	// Before the term's first entry the commit index may lag, or name an entry that no replica is shown.
	select {
	case <-t.opened:
	case <-t.ctx.Done():
		return 0, ErrUnavailable
	case <-ctx.Done():
		return 0, ErrUnavailable
	}
	round := t.followers.round.Add(1)
	index, ok := t.commitIndex()
	for _, id := range t.node.voters() {
		if id != t.node.origin.Node {
			t.follower(id).work.send()
		}
	}
	answered := func(id fsm.NodeID) bool {
		if id == t.node.origin.Node {
			return true
		}
		f := t.follower(id)
		f.mu.Lock()
		defer f.mu.Unlock()
		return f.round >= round
	}
	// The voters are looked up anew each time, since one that is removed meanwhile never answers.
	settled := func() bool { return t.ctx.Err() != nil || majority(t.node.voters(), answered) }
	if !ok || t.followers.confirmed.await(ctx, settled) != nil || t.ctx.Err() != nil {
		return 0, ErrUnavailable
	}
	return index, nil
}
