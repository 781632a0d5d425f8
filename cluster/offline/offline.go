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
func Recover(dataDir string) (Report, error) {
	if !store.Exists(dataDir) {
		return Report{}, fmt.Errorf("%s is not a data directory", dataDir)
	}
	disk, err := store.Open(dataDir)
	if err != nil {
		return Report{}, err
	}
	var report Report
	machine, term, err := replay(disk)
	if err == nil {
		report, err = refound(disk, machine, term)
	}
	if err := errors.Join(err, disk.Close()); err != nil {
		return Report{}, fmt.Errorf("data directory %s: %w", dataDir, err)
	}
	return report, nil
}

// replay returns the state at the end of the log, and the term there.
func replay(disk *store.Store) (*fsm.Machine, uint64, error) {
	machine, snapshot, err := disk.Snapshots.Load()
	if err != nil {
		return nil, 0, err
	}
	last, err := disk.Log.LastIndex()
	if err != nil {
		return nil, 0, err
	}
	if max(last, snapshot.Index) == 0 {
		return nil, 0, errors.New("it holds no data")
	}
	entry := raft.Log{Term: snapshot.Term}
	for index := snapshot.Index + 1; index <= last; index++ {
		entry = raft.Log{}
		if err := disk.Log.GetLog(index, &entry); err != nil {
			return nil, 0, err
		}
		if entry.Type == raft.LogCommand {
			if _, err := machine.Apply(index, entry.Term, entry.Data); err != nil {
				return nil, 0, err
			}
		}
	}
	machine.Pass(max(last, snapshot.Index))
	return machine, entry.Term, nil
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
	if err := disk.Log.Clear(); err != nil {
		return report, err
	}
	identity.Rebuilding = false
	return report, disk.SetIdentity(identity)
}
