package consensus

import (
	"sync/atomic"

	"github.com/hashicorp/raft"

	"trivet/cluster/store"
)

// overlappingLog lets a leader sync an entry while its followers do, which takes one
// sync off the time of every commit.
//
// Raft counts the leader's own copy as soon as StoreLogs returns, so an entry could commit
// before it is on a majority of disks. Four things together keep that from happening:
//   - The sync is put off only if there are other voters, so the commit needs a reply.
//   - The transport holds back every reply to an append of uncommitted entries until awaitOwnSync.
//   - A follower that commits by itself goes no further than the leader has synced; see early.go.
//   - A deposed leader answers no call, which would vouch for its log, until awaitOwnSync.
type overlappingLog struct {
	*store.Log
	storeUnsynced    func([]*raft.Log) (sync func() error, err error)
	leadsOtherVoters func() bool
	leaderOf         func(term uint64) *Leader

	writes     timings
	lastChange atomic.Uint64 // the index of the latest change of members stored since the start
}

// StoreLog implements [raft.LogStore].
func (l *overlappingLog) StoreLog(entry *raft.Log) error { return l.StoreLogs([]*raft.Log{entry}) }

// StoreLogs implements [raft.LogStore].
func (l *overlappingLog) StoreLogs(entries []*raft.Log) error {
	for _, entry := range entries {
		if entry.Type == raft.LogConfiguration {
			l.lastChange.Store(entry.Index)
		}
	}
	began := l.writes.begin()
	sync, err := l.storeUnsynced(entries)
	if err != nil {
		return err
	}
	last := entries[len(entries)-1]
	leader := l.leaderOf(last.Term)
	if leader != nil {
		leader.noteStored(last)
	}
	finish := func() error {
		err := sync()
		l.writes.end(began)
		if err == nil && leader != nil {
			leader.noteSynced(last)
		}
		return err
	}
	// A change of members is synced at once, since it may leave this node the only voter.
	if len(entries) == 1 && entries[0].Type == raft.LogCommand && l.leadsOtherVoters() {
		// If this fails, the store's fault handler never returns, and so neither does awaitOwnSync.
		go func() { _ = finish() }()
		return nil
	}
	return finish()
}

// awaitOwnSync returns once all that StoreLogs has accepted is on this node's disk.
func (l *overlappingLog) awaitOwnSync() { l.AwaitSync() }
