package offline

import (
	"errors"
	"fmt"

	"github.com/hashicorp/raft"

	"trivet/cluster/store"
)

// Inspection describes the data directory of a stopped node.
type Inspection struct {
	Name    string `json:"node_id"` // empty if the node never ran
	RaftID  string `json:"raft_id"`
	Cluster string `json:"cluster_id"`
	// LastLogTerm and LastLogIndex are the end of its log, committed or not. Of the survivors
	// of one cluster, the one with the highest term, and then the highest index, has the most.
	LastLogTerm   uint64 `json:"last_log_term"`
	LastLogIndex  uint64 `json:"last_log_index"`
	SnapshotIndex uint64 `json:"snapshot_index"` // 0 if there is no snapshot
	SnapshotBytes int64  `json:"snapshot_bytes"`
}

// Inspect checks every file as a start would, and changes none. It applies no
// entry, so it also works on a log with one that crashes the node.
func Inspect(dataDir string) (Inspection, error) {
	disk, err := store.OpenReadOnly(dataDir)
	if err != nil {
		return Inspection{}, err
	}
	found, err := inspect(disk)
	if err := errors.Join(err, disk.Close()); err != nil {
		return Inspection{}, fmt.Errorf("data directory %s: %w", dataDir, err)
	}
	return found, nil
}

func inspect(disk *store.Store) (Inspection, error) {
	identity, err := disk.Identity()
	if err != nil {
		return Inspection{}, err
	}
	if identity.Rebuilding {
		return Inspection{}, errors.New("a restore or recovery was interrupted; run it again")
	}
	_, snapshot, err := disk.Snapshots.Load()
	if err != nil {
		return Inspection{}, err
	}
	found := Inspection{
		RaftID: identity.Node.String(), Cluster: identity.Cluster,
		SnapshotIndex: snapshot.Index, SnapshotBytes: snapshot.Size,
	}
	for _, card := range identity.Peers {
		if card.Node == identity.Node {
			found.Name = card.Name
		}
	}
	found.LastLogTerm, found.LastLogIndex, err = lastEntry(disk.Log, snapshot)
	return found, err
}

// lastEntry returns the end of the log, or the snapshot's position if the log does not go on from that.
func lastEntry(log *store.Log, snapshot *raft.SnapshotMeta) (term, index uint64, err error) {
	last, err := log.LastIndex()
	if err != nil || last <= snapshot.Index {
		return snapshot.Term, snapshot.Index, err
	}
	var entry raft.Log
	if snapshot.Index > 0 {
		// A node that stopped while it installed a snapshot may still have an older leader's entries.
		if err := log.GetLog(snapshot.Index, &entry); err != nil || entry.Term != snapshot.Term {
			return snapshot.Term, snapshot.Index, err
		}
	}
	err = log.GetLog(last, &entry)
	return entry.Term, last, err
}
