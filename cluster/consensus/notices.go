package consensus

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"trivet/cluster/membership"
	"trivet/cluster/wake"
	"trivet/fsm"
)

// follower is how far one member has come in a Leader's term.
//
// Raft tells a follower of a commit only with the next entries, and its
// VerifyLeader counts non-voters and replies to earlier requests. So each
// follower gets notices of its own: empty appends that carry the commit index,
// and whose replies confirm the term for reads. They cost no disk write.
// They go on its feed if it has one, and otherwise as calls.
type follower struct {
	noticeDue wake.Signal
	accepted  wake.Signal          // it has taken one of Raft's own appends, so a feed may open
	feed      atomic.Pointer[feed] // which then carries the notices; nil if there is none
	appends   timings              // of those with entries

	mu         sync.Mutex
	matched    uint64    // its log equals the leader's up to here
	told       uint64    // the commit index that it knows
	round      uint64    // the latest round of confirmation that it has answered
	answeredAt time.Time // when the latest heartbeat that it answered was sent
	trips      roundTrips
}

// follower returns a member's record, and starts its notices and its feed when first asked.
func (l *Leader) follower(id fsm.NodeID) *follower {
	l.mu.Lock()
	defer l.mu.Unlock()
	f := l.followers[id]
	if f == nil {
		f = &follower{noticeDue: wake.NewSignal(), accepted: wake.NewSignal()}
		l.followers[id] = f
		// Both end with the term, or with the call that they are then in.
		go l.sendNotices(id, f)
		go l.keepFeeding(id, f)
	}
	return f
}

func (l *Leader) wakeFollowers() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, f := range l.followers {
		f.wake()
	}
}

// wake says that there may be something new to tell the follower.
func (f *follower) wake() {
	if fd := f.feed.Load(); fd != nil {
		fd.due.Send()
	} else {
		f.noticeDue.Send()
	}
}

// stored follows the success of one of Raft's own appends.
func (f *follower) stored(matched, told uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.matched, f.told = max(f.matched, matched), max(f.told, told)
	if f.told < f.matched {
		f.wake()
	}
	f.accepted.Send()
}

// fed follows a reply on the feed.
func (f *follower) fed(reply feedReply) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.matched, f.round = max(f.matched, reply.stored), max(f.round, reply.round)
}

func (f *follower) storedUpTo() uint64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.matched
}

func (f *follower) hasStored(index uint64) bool { return f.storedUpTo() >= index }

func (f *follower) roundTrip() time.Duration {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.trips.shortest()
}

func (f *follower) answered(sentAt time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.trips.add(time.Since(sentAt))
	if sentAt.After(f.answeredAt) {
		f.answeredAt = sentAt
	}
}

func (f *follower) answeredSince(moment time.Time) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.answeredAt.After(moment)
}

func (f *follower) hasConfirmed(round uint64) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.round >= round
}

func (l *Leader) sendNotices(id fsm.NodeID, f *follower) {
	for f.noticeDue.Await(l.ctx) {
		round := l.round.Load()
		commit, ok := l.commitIndex()
		f.mu.Lock()
		commit = min(commit, f.matched)
		hasNews := commit > f.told || round > f.round
		f.mu.Unlock()
		if !ok || !hasNews || f.feed.Load() != nil || !l.raft.IsMember(id) {
			continue
		}
		if !l.raft.transport.notify(serverID(id), l.term, commit) {
			wake.Sleep(l.ctx, reconnectPause)
			f.noticeDue.Send()
			continue
		}
		f.mu.Lock()
		f.told, f.round = max(f.told, commit), max(f.round, round)
		f.mu.Unlock()
		l.confirmed.Notify()
	}
}

// commitIndex fails once Raft has left the term, since the index might then be of another leader's log.
func (l *Leader) commitIndex() (index uint64, ok bool) {
	index = l.raft.CommitIndex()
	return index, l.raft.Term() == l.term
}

// ReadIndex returns an index that covers every write acknowledged before the call, once
// a majority of voters has confirmed the term. A command of the term must have committed.
func (l *Leader) ReadIndex(ctx context.Context) (index uint64, ok bool) {
	round := l.round.Add(1)
	index, ok = l.commitIndex()
	index = max(index, l.offered.Load()) // a follower may have acknowledged these already
	for _, id := range l.raft.Voters() {
		if id != l.raft.self {
			l.follower(id).wake()
		}
	}
	answered := func(id fsm.NodeID) bool { return id == l.raft.self || l.follower(id).hasConfirmed(round) }
	// The voters are looked up anew each time, since one that is removed meanwhile never answers.
	decided := func() bool { return l.ctx.Err() != nil || membership.Majority(l.raft.Voters(), answered) }
	if !ok || l.confirmed.Await(ctx, decided) != nil || l.ctx.Err() != nil {
		return 0, false
	}
	return index, true
}
