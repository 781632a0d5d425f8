package consensus

import (
	"errors"
	"io"

	"github.com/hashicorp/raft"

	"trivet/fsm"
)

// Replica is the state machine that committed entries go to. Apply, Pass and
// Restore are called from one goroutine, in log order.
type Replica interface {
	Apply(index, term uint64, entry []byte) []fsm.Receipt
	// Pass counts an entry without commands as applied, since a read may wait for its index.
	Pass(index uint64)
	// Restore replaces the state with a snapshot from the leader.
	Restore(snapshot io.Reader)
	// Clone returns a copy that later entries leave alone.
	Clone() *fsm.Machine
	// Applied is the index of the last entry that the state reflects.
	Applied() uint64
}

// stateMachine is a Replica as Raft sees it.
type stateMachine struct{ raft *Raft }

var _ raft.ConfigurationStore = stateMachine{}

// Apply implements [raft.FSM].
func (m stateMachine) Apply(entry *raft.Log) any {
	if leader := m.raft.leader.Load(); leader != nil {
		leader.announceCommit() // so that the followers apply it while this node does
	}
	return m.raft.replica.Apply(entry.Index, entry.Term, entry.Data)
}

// StoreConfiguration implements [raft.ConfigurationStore].
func (m stateMachine) StoreConfiguration(index uint64, _ raft.Configuration) {
	if leader := m.raft.leader.Load(); leader != nil {
		leader.announceCommit()
		leader.confirmed.Notify() // a waiting read may now have its majority
	}
	m.raft.replica.Pass(index)
}

// Snapshot implements [raft.FSM].
func (m stateMachine) Snapshot() (raft.FSMSnapshot, error) {
	return frozenState{m.raft.replica.Clone()}, nil
}

// Restore implements [raft.FSM].
func (m stateMachine) Restore(snapshot io.ReadCloser) error {
	m.raft.replica.Restore(snapshot)
	return nil
}

type frozenState struct{ machine *fsm.Machine }

func (f frozenState) Persist(sink raft.SnapshotSink) error {
	if err := f.machine.Save(sink); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (frozenState) Release() {}
