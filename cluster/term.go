package cluster

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"trivet/fsm"
	"trivet/fsm/op"
)

const (
	// inboxBatches is room for several nodes to have all their batches waiting.
	inboxBatches = 8 * maxUnapplied
	// clockWait is how long a new leader waits to hear the others' clocks before it stamps without them.
	clockWait = 250 * time.Millisecond
)

// Term is one unbroken spell of this node's leadership.
type Term struct {
	node   *Node
	number uint64 // Raft's
	ctx    context.Context
	end    context.CancelFunc

	inbox     chan arrival
	followers followers
	clock     termClock

	firstIndex uint64
	opened     chan struct{} // closed once the first entry is applied, and the work has started
	work       sync.WaitGroup
	workDone   chan struct{}

	holding         atomic.Bool // entries are stamped HandingOver
	handingOver     chan struct{}
	electedRetiring bool          // the term starts no work, and is passed on as soon as can be
	turn            chan struct{} // held for a change of members or of leader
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

// lead runs one term, until ctx ends or Raft stops taking its entries.
func (n *Node) lead(ctx context.Context, number uint64) {
	t := &Term{
		node:        n,
		number:      number,
		inbox:       make(chan arrival, inboxBatches),
		followers:   followers{byID: map[fsm.NodeID]*follower{}},
		opened:      make(chan struct{}),
		workDone:    make(chan struct{}),
		handingOver: make(chan struct{}),
		turn:        make(chan struct{}, 1),
	}
	t.ctx, t.end = context.WithCancel(ctx)
	t.clock.began = time.Now()
	n.term.Store(t)
	n.termChanged.notify()
	// Either Retire finds this term, or the term finds the node retiring.
	if t.electedRetiring = n.retiring.Load(); t.electedRetiring {
		t.holding.Store(true)
	}
	var loops sync.WaitGroup
	defer func() {
		t.end()
		n.term.Store(nil)
		t.followers.confirmed.notify()
		loops.Wait()
	}()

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
	loops.Go(t.tendMembers)
	loops.Go(t.watchClocks)
	t.pack()
}

// open applies what earlier leaders committed, and carries their elapsed time on.
func (t *Term) open() error {
	if err := t.append(func() raft.Future { return t.node.raft.Barrier(0) }); err != nil {
		return err
	}
	t.node.Peek(func(m *fsm.Machine) {
		t.clock.base, t.clock.baseAt = m.Now().Elapsed, time.Now()
		t.firstIndex = m.Index() + 1
	})
	ctx, cancel := context.WithTimeout(t.ctx, clockWait)
	defer cancel()
	_ = t.clock.reported.await(ctx, func() bool { return t.wallAgreed(wallNow()) })
	return t.commit(nil)
}

// arrival is a batch that waits for an entry.
type arrival struct {
	batch  fsm.Batch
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
	t.enqueue(arrival{fsm.EncodeBatch(fsm.Origin{}, 0, []fsm.Call{fsm.EncodeCall(0, command)}), result})
	return result
}

// accept queues a node's batch for the next entry, and reports whether the term goes on.
func (t *Term) accept(batch fsm.Batch) bool { return t.enqueue(arrival{batch: batch}) }

func (t *Term) enqueue(a arrival) bool {
	select {
	case t.inbox <- a:
		return true
	case <-t.ctx.Done():
		return false
	}
}

// await is Future.Error with a way out: Raft leaves some futures unanswered at shutdown.
func await(ctx context.Context, future raft.Future) error {
	result := make(chan error, 1)
	go func() { result <- future.Error() }()
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}
