package consensus

import (
	"errors"
	"io"
	"sync/atomic"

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
type stateMachine struct {
	raft   *Raft
	frozen *frozenState // of the latest snapshot that this node began
}

var _ raft.ConfigurationStore = (*stateMachine)(nil)

// Apply implements [raft.FSM].
func (m *stateMachine) Apply(outline *raft.Log) any {
	if leader := m.raft.leader.Load(); leader != nil {
		leader.wakeFollowers() // so that the followers apply it while this node does
	}
	entry, err := fill(outline, m.raft.log)
	if err != nil {
		// A committed entry is dropped only after it is applied. To go on without it would fork the state.
		m.raft.fail(err)
		select {}
	}
	return m.raft.replica.Apply(entry.Index, entry.Term, entry.Data)
}

// StoreConfiguration implements [raft.ConfigurationStore].
func (m *stateMachine) StoreConfiguration(index uint64, _ raft.Configuration) {
	if leader := m.raft.leader.Load(); leader != nil {
		leader.wakeFollowers()
		leader.confirmed.Notify() // a waiting read may now have its majority
	}
	m.raft.replica.Pass(index)
}

// Snapshot implements [raft.FSM].
func (m *stateMachine) Snapshot() (raft.FSMSnapshot, error) {
	m.frozen = freeze(m.raft.replica.Clone())
	return m.frozen, nil
}

// Restore implements [raft.FSM].
func (m *stateMachine) Restore(snapshot io.ReadCloser) error {
	if m.frozen != nil {
		m.frozen.Release()
	}
	m.raft.replica.Restore(snapshot)
	return nil
}

// ErrInstalling ends a snapshot that a newer one, from the leader, has made useless.
var ErrInstalling = errors.New("a snapshot from the leader takes its place")

// frozenState is a snapshot that has yet to be written. Releasing it early stops the writing,
// so that it does not keep an old state in memory beside the one that is being installed.
type frozenState struct{ machine atomic.Pointer[fsm.Machine] }

func freeze(machine *fsm.Machine) *frozenState {
	f := &frozenState{}
	f.machine.Store(machine)
	return f
}

func (f *frozenState) Persist(sink raft.SnapshotSink) error {
	err := ErrInstalling
	if machine := f.machine.Load(); machine != nil {
		err = machine.Save(untilReleased{sink, f})
	}
	if err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (f *frozenState) Release() { f.machine.Store(nil) }

type untilReleased struct {
	sink  io.Writer
	state *frozenState
}

func (w untilReleased) Write(data []byte) (int, error) {
	if w.state.machine.Load() == nil {
		return 0, ErrInstalling
	}
	return w.sink.Write(data)
}
