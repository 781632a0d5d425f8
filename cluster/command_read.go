package cluster

import (
	"context"
	"math"
	"sync"
	"time"

	"trivet/cluster/wake"
	"trivet/fsm"
	"trivet/fsm/op"
)

// Read shows view the local replica, once it holds every write acknowledged
// before the call, unless the node allows stale reads. view stops the log from
// being applied, so it must be brief, and must keep nothing mutable.
func (n *Node) Read(ctx context.Context, view func(*fsm.Machine)) error {
	if !n.cfg.StaleReads {
		if err := n.catchUp(ctx); err != nil {
			return err
		}
	}
	n.Peek(view)
	return nil
}

// ReadCurrent is [Node.Read] for what must never be stale, whatever the settings allow.
func (n *Node) ReadCurrent(ctx context.Context, view func(*fsm.Machine)) error {
	if err := n.catchUp(ctx); err != nil {
		return err
	}
	n.Peek(view)
	return nil
}

// Peek is Read without asking whether the replica is current.
func (n *Node) Peek(view func(*fsm.Machine)) {
	n.replica.mu.Lock()
	defer n.replica.mu.Unlock()
	view(n.replica.machine)
}

// Frozen is Read for long scans: it returns a copy that later entries leave alone.
func (n *Node) Frozen(ctx context.Context) (*fsm.Machine, error) {
	var frozen *fsm.Machine
	err := n.Read(ctx, func(m *fsm.Machine) { frozen = m.Clone() })
	return frozen, err
}

// Now estimates the cluster's clocks, for display. It must not be called from a view.
func (n *Node) Now() op.Now {
	n.replica.mu.Lock()
	defer n.replica.mu.Unlock()
	return op.Now{Wall: wallNow(), Elapsed: n.replica.machine.Now().Elapsed.Add(time.Since(n.replica.appliedAt))}
}

// catchUp returns once the replica has applied all that was committed before the call.
func (n *Node) catchUp(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, n.cfg.CommitWait)
	defer cancel()
	for index := uint64(math.MaxUint64); ctx.Err() == nil; {
		answer, err := n.askReadIndex(ctx)
		if err != nil {
			break
		}
		// Any answer will do. One can name an entry that is then lost with its leader, and a quiet log may never get that far.
		index = min(index, answer)
		if n.appliesSoon(ctx, index) {
			return nil
		}
	}
	return ErrUnavailable
}

func (n *Node) askReadIndex(ctx context.Context) (index uint64, err error) {
	number := n.reads.ask()
	n.outbox.Work().Send() // whoever sends batches to the leader sends reads too
	err = n.reads.changed.Await(ctx, func() (answered bool) {
		index, answered = n.reads.answerTo(number)
		return answered
	})
	return index, err
}

func (n *Node) appliesSoon(ctx context.Context, index uint64) bool {
	if n.replica.Applied() >= index {
		return true
	}
	ctx, cancel := context.WithTimeout(ctx, slowCommit)
	defer cancel()
	return n.awaitApplied(ctx, index) == nil
}

func (n *Node) awaitApplied(ctx context.Context, index uint64) error {
	return n.replica.advanced.Await(ctx, func() bool { return n.replica.applied.Load() >= index })
}

// readRequests numbers this node's reads. The leader is sent only the highest
// number, so one answer serves every read up to it.
type readRequests struct {
	changed wake.Broadcast

	mu              sync.Mutex
	asked, answered uint64
	index           uint64
}

func (r *readRequests) ask() uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.asked++
	return r.asked
}

// unanswered returns the highest number asked, or 0 if it has its answer.
func (r *readRequests) unanswered() uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.asked == r.answered {
		return 0
	}
	return r.asked
}

func (r *readRequests) answer(number, index uint64) {
	defer r.changed.Notify()
	r.mu.Lock()
	defer r.mu.Unlock()
	if number > r.answered {
		r.answered, r.index = number, index
	}
}

func (r *readRequests) answerTo(number uint64) (index uint64, ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.index, r.answered >= number
}
