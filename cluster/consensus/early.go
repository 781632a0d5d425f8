package consensus

import (
	"slices"
	"sync/atomic"

	"trivet/fsm"
)

// earlyVoters is the largest cluster in which the leader and one follower are a majority.
const earlyVoters = 3

// commitLimit returns how far a follower may commit, once it has synced an entry of this term.
//
// That is the commit index, unless the leader and this follower are a majority. Then an entry of
// this term is committed once both have synced it, and the follower need not wait for the leader
// to learn of that. So it may go as far as the leader has synced, and can answer its clients a
// round trip sooner. [Leader.ReadIndex] covers such entries through l.offered.
//
// The result means nothing unless Raft is still in the term afterwards.
func (l *Leader) commitLimit(id fsm.NodeID) uint64 {
	synced := l.synced.Load() // loaded first, so that the members below are no older than this entry
	commit := l.raft.CommitIndex()
	if synced <= commit || commit < l.raft.log.lastChange.Load() {
		return commit
	}
	voters := l.raft.Voters()
	if len(voters) > earlyVoters || !slices.Contains(voters, l.raft.self) || !slices.Contains(voters, id) {
		return commit
	}
	raise(&l.offered, synced)
	return synced
}

// raise sets a value that never falls.
func raise(value *atomic.Uint64, to uint64) {
	for old := value.Load(); old < to; old = value.Load() {
		value.CompareAndSwap(old, to)
	}
}
