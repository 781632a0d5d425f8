package cluster

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"trivet/fsm"
	"trivet/fsm/op"
)

// replica is the local state machine as Raft sees it. It passes results to the
// outbox and events to the audience.
type replica struct {
	node        *Node
	checkpoints checkpoints
	growth      logGrowth
	session     op.Session // of this incarnation, once known; only the apply goroutine uses it

	// applied rises once an entry's events and results are out. Raft's own
	// AppliedIndex counts entries that are merely queued.
	applied  atomic.Uint64
	advanced broadcast
	level    atomic.Uint32

	mu        sync.Mutex // a clone writes to the original's trees, so even reads are exclusive
	machine   *fsm.Machine
	appliedAt time.Time
}

var _ raft.ConfigurationStore = (*replica)(nil)

func newReplica(node *Node, machine *fsm.Machine, snapshotBytes int64) *replica {
	r := &replica{node: node, machine: machine, appliedAt: time.Now()}
	r.growth.snapshotBytes.Store(snapshotBytes)
	r.publish(machine)
	Post(node, node.introduction())
	return r
}

// Apply implements [raft.FSM].
func (r *replica) Apply(entry *raft.Log) any {
	if term := r.node.term.Load(); term != nil {
		term.followers.nudgeAll() // so that they apply it while this node does
	}
	r.growth.add(len(entry.Data))
	r.mu.Lock()
	machine := r.machine
	outcome, err := machine.Apply(entry.Index, entry.Term, entry.Data)
	r.appliedAt = time.Now()
	r.mu.Unlock()
	if err != nil {
		r.node.halt(err)
	}

	r.findSession(machine)
	for _, delivery := range outcome.Deliveries {
		r.deliver(entry.Index, delivery)
	}
	for _, receipt := range outcome.Receipts {
		if receipt.Origin == r.node.origin {
			r.node.outbox.settle(receipt)
		}
	}
	r.publish(machine)
	return outcome.Receipts
}

func (r *replica) deliver(index uint64, delivery op.Delivery) {
	if delivery.To != 0 {
		if delivery.To.Session() == r.session {
			r.node.audience.send(delivery.To.Local(), delivery.Event)
		}
		return
	}
	switch event := delivery.Event.(type) {
	case fsm.Buried:
		if event.Origin == r.node.origin {
			r.resume("the cluster took this node for dead")
		}
	case fsm.CheckpointReached:
		r.checkpoints.keep(index, r.clone())
	default:
		r.node.audience.announce(event)
	}
}

// resume carries on after events were lost.
func (r *replica) resume(why string) {
	if r.node.leaving.Load() {
		return
	}
	if r.session != 0 {
		r.node.logger.Info("closing the connections that wait or subscribe", "reason", why)
		Post(r.node, r.node.introduction())
		r.node.contact.absences.Add(1) // a suspended machine's clock shows no gap
	}
	r.node.audience.gap()
}

// findSession reads machine unlocked, as only this goroutine changes what it reads.
func (r *replica) findSession(machine *fsm.Machine) {
	if r.session != 0 {
		return
	}
	if self, _ := machine.Node(r.node.origin.Node); self.Origin == r.node.origin {
		r.session = self.Session
		r.node.introduced.Store(true)
	}
}

func (r *replica) publish(machine *fsm.Machine) {
	r.level.Store(uint32(machine.Level()))
	r.applied.Store(machine.Index())
	r.advanced.notify()
}

// StoreConfiguration counts a change of members as applied, since a read may wait for its index.
func (r *replica) StoreConfiguration(index uint64, _ raft.Configuration) {
	if term := r.node.term.Load(); term != nil {
		term.followers.nudgeAll()
		term.followers.confirmed.notify() // a waiting read may now have its majority
	}
	r.mu.Lock()
	machine := r.machine
	machine.Pass(index)
	r.mu.Unlock()
	r.publish(machine)
}

func (r *replica) clone() *fsm.Machine {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.machine.Clone()
}

// Snapshot implements [raft.FSM].
func (r *replica) Snapshot() (raft.FSMSnapshot, error) { return frozenState{r.clone()}, nil }

// Restore implements [raft.FSM].
func (r *replica) Restore(snapshot io.ReadCloser) error {
	began := time.Now()
	machine, err := fsm.Load(bufio.NewReader(snapshot))
	if err != nil {
		// Raft has already made it this node's latest snapshot.
		r.node.halt(fmt.Errorf("snapshot from the leader: %w", err))
	}
	r.mu.Lock()
	r.machine, r.appliedAt = machine, time.Now()
	r.mu.Unlock()
	r.node.logger.Info("installed a snapshot", "index", machine.Index(), "took", time.Since(began))

	r.findSession(machine)
	if self, _ := machine.Node(r.node.origin.Node); self.Origin == r.node.origin {
		r.node.outbox.skipTo(self.LastSeq)
	}
	r.resume("the node caught up by a snapshot")
	r.publish(machine)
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
