// Package offline works on the data directory of a stopped node: it restores a
// backup into one, or recovers one whose cluster has lost its majority.
//
// Either way the result is the only node of a new cluster, whose fences lie above
// all that the old one gave out. A directory that is left half done refuses to start.
package offline

import (
	"bufio"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/hashicorp/raft"

	"trivet/cluster/consensus"
	"trivet/cluster/store"
	"trivet/fsm"
)

// Report describes the state that a new cluster starts from.
type Report struct {
	Cluster string    `json:"cluster_id"`
	Index   uint64    `json:"index"`      // of the last entry that it reflects
	Time    time.Time `json:"last_write"` // the wall clock of that entry
}

// Restore checks a backup whole, and makes dataDir the only node of a new cluster that holds it.
func Restore(dataDir string, backup io.Reader) (Report, error) {
	files, err := os.ReadDir(dataDir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return Report{}, err
	}
	for _, file := range files {
		if file.Name() != "lost+found" { // as on any fresh volume
			return Report{}, fmt.Errorf("data directory %s is not empty", dataDir)
		}
	}
	machine, err := fsm.Load(bufio.NewReader(backup))
	if err != nil {
		return Report{}, fmt.Errorf("backup: %w", err)
	}
	disk, err := store.Open(dataDir)
	if err != nil {
		return Report{}, err
	}
	report, err := refound(disk, machine, 1)
	return report, errors.Join(err, disk.Close())
}

// Recover makes a stopped node the only one of a new cluster. It takes the
// node's whole log for committed, and lacks whatever never reached the node.
// Unless stopBefore is 0, it drops the entry with that index and all later ones.
func Recover(dataDir string, stopBefore uint64) (Report, error) {
	if !store.Exists(dataDir) {
		return Report{}, fmt.Errorf("%s is not a data directory", dataDir)
	}
	disk, err := store.Open(dataDir)
	if err != nil {
		return Report{}, err
	}
	report, err := recoverStore(disk, stopBefore)
	if err := errors.Join(err, disk.Close()); err != nil {
		return Report{}, fmt.Errorf("data directory %s: %w", dataDir, err)
	}
	return report, nil
}

func recoverStore(disk *store.Store, stopBefore uint64) (Report, error) {
	identity, err := disk.Identity()
	if err != nil {
		return Report{}, err
	}
	machine, snapshot, err := disk.Snapshots.Load()
	if err != nil {
		return Report{}, err
	}
	if servers := snapshot.Configuration.Servers; identity.Rebuilding && len(servers) == 1 && string(servers[0].ID) == identity.Node.String() {
		// An earlier run was interrupted after it had written its snapshot. What is left of the log is stale.
		return Report{Cluster: identity.Cluster, Index: machine.Index() - 1, Time: machine.Now().Wall.Time()}, finish(disk, identity)
	}
	term, err := replay(disk.Log, machine, snapshot, stopBefore)
	if err != nil {
		return Report{}, err
	}
	return refound(disk, machine, term)
}

// replay applies the log to the state of a snapshot, and returns the term of the last entry that it took.
func replay(log *store.Log, machine *fsm.Machine, snapshot *raft.SnapshotMeta, stopBefore uint64) (term uint64, err error) {
	last, err := log.LastIndex()
	if err != nil {
		return 0, err
	}
	last = max(last, snapshot.Index)
	switch earliest := max(snapshot.Index, 1); {
	case last == 0:
		return 0, errors.New("it holds no data")
	case stopBefore == 0:
	case stopBefore <= earliest:
		return 0, fmt.Errorf("cannot stop before entry %d: the earliest state that it holds is that after entry %d", stopBefore, earliest)
	case stopBefore > last+1:
		return 0, fmt.Errorf("cannot stop before entry %d: its log ends at entry %d; use a node that has come further", stopBefore, last)
	default:
		last = stopBefore - 1
	}
	term = snapshot.Term
	for index := snapshot.Index + 1; index <= last; index++ {
		var entry raft.Log
		if err := log.GetLog(index, &entry); err != nil {
			return 0, err
		}
		if err := apply(machine, &entry); err != nil {
			return 0, err
		}
		term = entry.Term
	}
	machine.Pass(last)
	return term, nil
}

// CrashError is a panic of the state machine, which every node meets at the same entry.
type CrashError struct {
	Index uint64
	Cause any
}

func (e *CrashError) Error() string {
	return fmt.Sprintf("log entry %d crashes the state machine (%v); `trivet recover --stop-before %[1]d` drops it and all later entries", e.Index, e.Cause)
}

func apply(machine *fsm.Machine, entry *raft.Log) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = &CrashError{Index: entry.Index, Cause: cause}
		}
	}()
	if entry.Type == raft.LogCommand {
		_, err = machine.Apply(entry.Index, entry.Term, entry.Data)
	}
	return err
}

// refound stores machine as the snapshot of a new node in a new cluster. Until
// its last step the directory refuses to start, so an interruption is harmless.
func refound(disk *store.Store, machine *fsm.Machine, term uint64) (Report, error) {
	identity := store.Identity{Node: store.NewNodeID(), Cluster: rand.Text(), Admitted: true, Rebuilding: true}
	report := Report{Cluster: identity.Cluster, Index: machine.Index(), Time: machine.Now().Wall.Time()}
	if err := disk.SetIdentity(identity); err != nil {
		return report, err
	}

	raiseFences := fsm.EncodeCall(0, &fsm.Refound{FenceFloor: uint64(max(0, time.Now().UnixMicro()))})
	entry := fsm.EncodeEntry(fsm.Stamp{Term: term}, []fsm.Batch{fsm.EncodeBatch(fsm.Origin{}, 0, []fsm.Call{raiseFences})})
	if _, err := machine.Apply(machine.Index()+1, term, entry); err != nil {
		return report, err
	}
	if err := consensus.SeedSnapshot(disk.Snapshots, machine, term, identity.Node); err != nil {
		return report, err
	}
	return report, finish(disk, identity)
}

func finish(disk *store.Store, identity store.Identity) error {
	if err := disk.Log.Clear(); err != nil {
		return err
	}
	identity.Rebuilding = false
	return disk.SetIdentity(identity)
}
