package cluster

import (
	"bufio"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"trivet/cluster/consensus"
	"trivet/cluster/outbox"
	"trivet/cluster/resume"
	"trivet/cluster/wake"
	"trivet/fsm"
	"trivet/fsm/op"
)

// replica is the local state machine. It passes results to the outbox and events to the router.
type replica struct {
	origin     fsm.Origin
	outbox     *outbox.Outbox
	events     *eventRouter
	logger     *slog.Logger
	halt       func(error)      // stops the node, and does not return
	eventsLost func(why string) // the node's clients may have missed events

	journal     resume.Journal
	checkpoints checkpoints
	growth      logGrowth
	session     op.Session  // of this incarnation, once known; only the apply goroutine uses it
	introduced  atomic.Bool // this incarnation's first command has been applied

	// applied rises once an entry's events and results are out. Raft's own
	// AppliedIndex counts entries that are merely queued.
	applied  atomic.Uint64
	advanced wake.Broadcast
	level    atomic.Uint32

	mu        sync.Mutex // a clone writes to the original's trees, so even reads are exclusive
	machine   *fsm.Machine
	appliedAt time.Time
}

var _ consensus.Replica = (*replica)(nil)

// start gives the replica the state that the node found on its disk.
func (r *replica) start(machine *fsm.Machine, snapshotBytes int64) {
	r.machine, r.appliedAt = machine, time.Now()
	r.growth.snapshotBytes.Store(snapshotBytes)
	r.publish(machine)
}

// Applied implements [consensus.Replica].
func (r *replica) Applied() uint64 { return r.applied.Load() }

// Level returns the cluster's feature level, as far as the replica has come.
func (r *replica) Level() op.Level { return op.Level(r.level.Load()) }

// Apply implements [consensus.Replica].
func (r *replica) Apply(index, term uint64, entry []byte) []fsm.Receipt {
	r.growth.add(len(entry))
	r.mu.Lock()
	machine := r.machine
	outcome, err := machine.Apply(index, term, entry)
	r.appliedAt = time.Now()
	r.mu.Unlock()
	if err != nil {
		r.halt(err)
	}

	r.findSession(machine)
	for _, delivery := range outcome.Deliveries {
		r.deliver(index, delivery)
	}
	for _, receipt := range outcome.Receipts {
		if receipt.Origin == r.origin {
			r.outbox.Complete(receipt)
		}
	}
	r.publish(machine)
	return outcome.Receipts
}

func (r *replica) deliver(index uint64, delivery op.Delivery) {
	if delivery.To != 0 {
		switch delivery.To.Session() {
		case op.ProxiedSession:
			r.journal.Record(delivery.To, delivery.Event)
		case r.session:
			r.events.send(delivery.To.Local(), delivery.Event)
		}
		return
	}
	switch event := delivery.Event.(type) {
	case fsm.DeclaredDead:
		if event.Origin == r.origin {
			r.eventsLost("the cluster took this node for dead")
		}
	case fsm.CheckpointReached:
		r.checkpoints.keep(index, r.Clone())
	default:
		r.events.announce(event)
	}
}

// findSession learns this incarnation's session. It needs no lock: only the apply goroutine changes the table of nodes.
func (r *replica) findSession(machine *fsm.Machine) {
	if r.session != 0 {
		return
	}
	if self, _ := machine.Node(r.origin.Node); self.Origin == r.origin {
		r.session = self.Session
		r.introduced.Store(true)
	}
}

func (r *replica) publish(machine *fsm.Machine) {
	r.level.Store(uint32(machine.Level()))
	r.applied.Store(machine.Index())
	r.advanced.Notify()
}

// Pass implements [consensus.Replica].
func (r *replica) Pass(index uint64) {
	r.mu.Lock()
	machine := r.machine
	machine.Pass(index)
	r.mu.Unlock()
	r.publish(machine)
}

// Clone implements [consensus.Replica].
func (r *replica) Clone() *fsm.Machine {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.machine.Clone()
}

// Restore implements [consensus.Replica].
func (r *replica) Restore(snapshot io.Reader) {
	began := time.Now()
	machine, err := fsm.Load(bufio.NewReader(snapshot))
	if err != nil {
		// There is no way back: Raft has already stored it as this node's latest snapshot.
		r.halt(fmt.Errorf("snapshot from the leader: %w", err))
	}
	r.mu.Lock()
	r.machine, r.appliedAt = machine, time.Now()
	r.mu.Unlock()
	r.logger.Info("installed a snapshot", "index", machine.Index(), "took", time.Since(began))

	r.findSession(machine)
	r.journal.Reset()
	// This comes first: it sends proxies away, before their clients could be told that an outcome is unknown.
	r.eventsLost("the node caught up by a snapshot")
	if self, _ := machine.Node(r.origin.Node); self.Origin == r.origin {
		r.outbox.SkipTo(self.LastSeq)
	}
	r.publish(machine)
}
