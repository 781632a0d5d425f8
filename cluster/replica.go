package cluster

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"trivet/cluster/consensus"
	"trivet/cluster/offline"
	"trivet/cluster/outbox"
	"trivet/cluster/resume"
	"trivet/cluster/wake"
	"trivet/fsm"
	"trivet/fsm/op"
)

// replica is the local state machine. It passes results to the outbox and events to the router.
type replica struct {
	origin       fsm.Origin
	outbox       *outbox.Outbox
	room         *capacityTracker
	events       *eventRouter
	logger       *slog.Logger
	halt         func(error)      // stops the node, and does not return
	eventsLost   func(why string) // the node's clients may have missed events
	levelReached func(op.Level)

	recent      resume.Cache // results and events of proxied connections
	checkpoints checkpoints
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
	// While a snapshot is installed, mu is held and this has the nodes of the state before it.
	nodesDuringInstall atomic.Pointer[[]fsm.Node]
}

var _ consensus.Replica = (*replica)(nil)

// start gives the replica the state that the node found on its disk.
func (r *replica) start(machine *fsm.Machine) {
	r.machine, r.appliedAt = machine, time.Now()
	r.publish(machine)
}

// Applied implements [consensus.Replica].
func (r *replica) Applied() uint64 { return r.applied.Load() }

// Level returns the cluster's feature level, as far as the replica has come.
func (r *replica) Level() op.Level { return op.Level(r.level.Load()) }

// Apply implements [consensus.Replica].
func (r *replica) Apply(index, term uint64, entry []byte) []fsm.Receipt {
	r.room.applied(len(entry))
	r.mu.Lock()
	machine := r.machine
	outcome, err := r.applyNamingPanics(index, term, entry)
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

// applyNamingPanics lets a panic end the process, since the state is then half changed. Every
// node meets the same entry at every start, so the operator must learn which it is.
func (r *replica) applyNamingPanics(index, term uint64, entry []byte) (fsm.Outcome, error) {
	defer func() {
		if cause := recover(); cause != nil {
			crash := &offline.CrashError{Index: index, Cause: cause}
			r.logger.Error("cannot apply a log entry", "index", index, "term", term, "error", crash)
			panic(crash)
		}
	}()
	return r.machine.Apply(index, term, entry)
}

func (r *replica) deliver(index uint64, delivery op.Delivery) {
	if delivery.To != 0 {
		switch delivery.To.Session() {
		case op.ProxiedSession:
			r.recent.Record(delivery.To, delivery.Event)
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
	level := machine.Level()
	if op.Level(r.level.Swap(uint32(level))) != level {
		r.levelReached(level)
	}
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

// node returns what the state knows of a node, which may be nothing. It does not wait for an install.
func (r *replica) node(id fsm.NodeID) fsm.Node {
	if nodes := r.nodesDuringInstall.Load(); nodes != nil {
		for _, node := range *nodes {
			if node.Node == id {
				return node
			}
		}
		return fsm.Node{}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	node, _ := r.machine.Node(id)
	return node
}

// measure returns the size that a snapshot would have.
func (r *replica) measure() int64 {
	var size byteCounter
	_ = r.Clone().Save(&size) // counting cannot fail
	return int64(size)
}

type byteCounter int64

func (c *byteCounter) Write(data []byte) (int, error) {
	*c += byteCounter(len(data))
	return len(data), nil
}
