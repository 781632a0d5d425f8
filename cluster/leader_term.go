package cluster

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"trivet/cluster/consensus"
	"trivet/cluster/outbox"
	"trivet/cluster/wake"
	"trivet/fsm"
	"trivet/fsm/op"
)

const (
	// inboxBatches is room for several nodes to have all their batches waiting.
	inboxBatches = 8 * outbox.MaxUnapplied
	// clockWait is how long a new leader waits to hear the others' clocks before it stamps without them.
	clockWait = 250 * time.Millisecond
)

// Term is one unbroken period of this node's leadership.
type Term struct {
	node   *Node
	number uint64 // Raft's
	raft   *consensus.Leader
	began  time.Time // when the node learned that it leads
	ctx    context.Context
	end    context.CancelFunc

	inbox        chan arrival
	unapplied    unappliedEntries
	entryApplied wake.Signal
	reports      reports
	clock        termClock

	firstIndex uint64
	opened     chan struct{} // closed once the first entry is applied, and the work has started
	work       sync.WaitGroup
	workDone   chan struct{}

	runsHeld        atomic.Bool // entries are stamped HandingOver
	handingOver     chan struct{}
	electedRetiring bool          // the term starts no work, and is passed on as soon as can be
	changeLock      chan struct{} // held for a change of members or of leader
}

// Lead registers work to run, on a goroutine of its own, in each term that this
// node leads. It must be called before Run. work must return when the term's
// Context ends, and should once it has finished what it began before HandingOver.
func (n *Node) Lead(work func(term *Term)) { n.leaderWork = append(n.leaderWork, work) }

// Context ends with the term.
func (t *Term) Context() context.Context { return t.ctx }

// FirstIndex is where this term's entries begin. The replica has applied all before it.
func (t *Term) FirstIndex() uint64 { return t.firstIndex }

// HandingOver is closed once no further entry of the term will allow a run to start.
func (t *Term) HandingOver() <-chan struct{} { return t.handingOver }

// Confirm returns nil once a majority of voters has been in this term at some
// moment after the call began, so that no later leader can have acted before it.
func (t *Term) Confirm(ctx context.Context) error {
	_, err := t.readIndex(ctx)
	return err
}

// readIndex returns an index that covers every write acknowledged before the call.
func (t *Term) readIndex(ctx context.Context) (uint64, error) {
	// Before the term's first entry, the commit index may lag. It may also name one
	// of Raft's own entries, which replicas never apply and so would wait for in vain.
	select {
	case <-t.opened:
	case <-t.ctx.Done():
		return 0, ErrUnavailable
	case <-ctx.Done():
		return 0, ErrUnavailable
	}
	index, ok := t.raft.ReadIndex(ctx)
	if !ok {
		return 0, ErrUnavailable
	}
	return index, nil
}

// lead runs one term, until ctx ends or Raft stops taking its entries.
func (n *Node) lead(ctx context.Context, number uint64) {
	if n.raft.HasResigned(number) {
		return
	}
	t := &Term{
		node:         n,
		number:       number,
		inbox:        make(chan arrival, inboxBatches),
		entryApplied: wake.NewSignal(),
		began:        time.Now(),
		opened:       make(chan struct{}),
		workDone:     make(chan struct{}),
		handingOver:  make(chan struct{}),
		changeLock:   make(chan struct{}, 1),
	}
	t.ctx, t.end = context.WithCancel(ctx)
	t.raft = n.raft.Lead(t.ctx, number)
	n.term.Store(t)
	n.termChanged.Notify()
	// The term is published before this check, so either Retire finds it or it finds the node retiring.
	t.electedRetiring = n.retiring.Load()
	if t.electedRetiring {
		t.runsHeld.Store(true)
	}
	var loops sync.WaitGroup
	defer func() {
		t.end()
		n.term.Store(nil)
		t.raft.Close()
		loops.Wait()
	}()

	loops.Go(t.watchHealth) // from the start, since a sick disk may never finish the first entry
	if t.open() != nil {
		return
	}
	if !t.electedRetiring {
		for _, work := range n.leaderWork {
			t.work.Go(func() { work(t) })
		}
	}
	loops.Go(func() {
		t.work.Wait()
		close(t.workDone)
	})
	close(t.opened)
	loops.Go(t.serveSelf)
	loops.Go(t.runDuties)
	loops.Go(t.watchClocks)
	t.pack()
}

// open applies what earlier leaders committed, and carries their elapsed time on.
func (t *Term) open() error {
	if err := t.raft.Barrier(); err != nil {
		return err
	}
	t.node.Peek(func(m *fsm.Machine) {
		t.clock.base, t.clock.baseAt = m.Now().Elapsed, time.Now()
		t.firstIndex = m.Index() + 1
	})
	ctx, cancel := context.WithTimeout(t.ctx, clockWait)
	defer cancel()
	_ = t.reports.arrived.Await(ctx, func() bool { return t.wallAgreed(wallNow()) })
	if err := t.commit(nil); err != nil {
		return err
	}
	return t.unapplied.changed.Await(t.ctx, t.unapplied.none)
}

// arrival is a batch that waits for an entry.
type arrival struct {
	outbox.Batch
	result chan fsm.Result // with room for one; set if the batch is the leader's own
}

// DoAsLeader is [Do] for a command that rests on being the leader. It is never
// forwarded, so it takes effect before any entry of a later term, or not at all.
// It follows all that the node has posted. It is not checked against the feature
// level or the memory budget.
func DoAsLeader[S, R any](t *Term, command op.Op[S, R]) (value R, err error) {
	if err := t.node.flush(t.ctx); err != nil {
		return value, ErrUnavailable
	}
	select {
	case result := <-t.propose(command):
		value, _ = result.Value.(R)
		return value, result.Err
	case <-t.ctx.Done():
		return value, ErrOutcomeUnknown
	}
}

// propose queues a command of the leader's own. No result comes if the term ends first.
func (t *Term) propose(command op.Command) <-chan fsm.Result {
	result := make(chan fsm.Result, 1)
	batch := fsm.EncodeBatch(fsm.Origin{}, 0, []fsm.Call{fsm.EncodeCall(0, command)})
	_ = t.enqueue(arrival{outbox.Batch{Whole: batch}, result})
	return result
}

// accept queues a node's batch for the next entry. It fails if the term has ended.
func (t *Term) accept(batch outbox.Batch) error { return t.enqueue(arrival{Batch: batch}) }

func (t *Term) enqueue(a arrival) error {
	select {
	case t.inbox <- a:
		return nil
	case <-t.ctx.Done():
		return ErrUnavailable
	}
}
