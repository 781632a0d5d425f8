package consensus

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"github.com/hashicorp/raft"

	"trivet/cluster/store"
	"trivet/cluster/wake"
)

// repairPause keeps a disk that spoils every snapshot from being written to without end.
const repairPause = 5 * time.Second

// watchedSnapshots notices when a leader cannot read the snapshot that a follower
// needs. Raft would only log that, and try the same file again for ever.
type watchedSnapshots struct {
	*store.Snapshots
	unreadable wake.Signal
}

// List implements [raft.SnapshotStore].
func (s watchedSnapshots) List() ([]*raft.SnapshotMeta, error) {
	all, err := s.Snapshots.List()
	if len(all) == 0 {
		s.unreadable.Send()
	}
	return all, err
}

// Open implements [raft.SnapshotStore].
func (s watchedSnapshots) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	meta, content, err := s.Snapshots.Open(id)
	if err != nil {
		s.unreadable.Send()
	}
	return meta, content, err
}

// check reads the latest snapshot, and fails if there is none.
func (s watchedSnapshots) check() error {
	latest, err := s.Latest()
	if latest == nil {
		return cmp.Or(err, errors.New("the snapshot is missing"))
	}
	_, content, err := s.Snapshots.Open(latest.ID)
	if err != nil {
		return err
	}
	return content.Close()
}

// repairSnapshots replaces a leader's unreadable snapshot with a new one, from the state in memory.
func (r *Raft) repairSnapshots(ctx context.Context) {
	for {
		select {
		case <-r.snapshots.unreadable:
		case <-ctx.Done():
			return
		}
		leader := r.leader.Load()
		if leader == nil {
			continue
		}
		damage := r.snapshots.check() // a newer snapshot may merely have replaced the one that Raft chose
		if damage == nil {
			continue
		}
		r.logger.Warn("cannot read this node's snapshot; writing a new one", "error", damage)
		err := r.Snapshot(ctx, r.trailingEntries)
		if err == nil {
			err = r.snapshots.check()
		}
		if err != nil {
			r.logger.Warn("cannot replace this node's snapshot", "error", err)
		}
		leader.lacksSnapshot.Store(err != nil)
		wake.Sleep(ctx, repairPause)
	}
}

// LacksSnapshot reports whether a follower needs a snapshot, and this node can neither read nor write one.
func (l *Leader) LacksSnapshot() bool { return l.lacksSnapshot.Load() }

// InstallSnapshot implements [raft.Transport]. After a failure it returns only once the follower
// answers again. Raft's own back-off grows to ten seconds, which the follower would spend unready.
func (t *transport) InstallSnapshot(id raft.ServerID, target raft.ServerAddress,
	request *raft.InstallSnapshotRequest, response *raft.InstallSnapshotResponse, data io.Reader,
) error {
	if t.raft.HasResigned(request.Term) {
		return errResigned
	}
	err := t.NetworkTransport.InstallSnapshot(id, target, request, response, data)
	leader := t.raft.leaderOf(request.Term)
	if err == nil || leader == nil {
		return err
	}
	failedAt := time.Now()
	for !leader.follower(nodeID(id)).answeredSince(failedAt) && t.raft.IsMember(nodeID(id)) {
		if !wake.Sleep(leader.ctx, reconnectPause) {
			break
		}
	}
	return err
}
