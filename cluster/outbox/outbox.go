// Package outbox holds a node's commands from their submission to their result.
//
// Commands wait in a queue until there is a leader to send them to. They are then
// sealed into numbered batches, which are offered to each new leader until the
// node's own replica has applied them.
//
// Invariants:
//   - Commands reach the log in the order in which they were queued.
//   - A command that is given up in the queue never takes effect: [ErrUnavailable].
//     One that is given up after sealing still may, until its [Batch] expires: [ErrOutcomeUnknown].
//   - The queue is bounded. When it is full, senders wait.
package outbox

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"trivet/cluster/wake"
	"trivet/fsm"
)

const (
	// MaxCallBytes is the size of the largest command.
	MaxCallBytes = 64 << 20
	// BatchBytes ends a batch: the call that passes it is the last.
	BatchBytes = 512 << 10
	// MaxUnapplied batches, or maxUnappliedBytes, may be on their way. Further commands gather into the next.
	MaxUnapplied      = 32
	maxUnappliedBytes = 2 * BatchBytes

	maxQueuedBytes = 32 << 20 // past this, senders wait
	proposalBytes  = 256      // what a queued call costs beyond its own bytes
	expiryPeriod   = 125 * time.Millisecond
)

// The ways in which a command is given up. Package cluster exports and explains them.
var (
	ErrUnavailable    = errors.New("no leader")
	ErrOutcomeUnknown = errors.New("outcome unknown")
)

// Outbox is the commands of one incarnation of a node.
type Outbox struct {
	origin fsm.Origin
	wait   time.Duration
	work   wake.Signal // there may be something to send to the leader
	room   wake.Broadcast

	observe func(time.Duration) // may be nil
	backlog atomic.Int64

	mu          sync.Mutex
	queue       []*Proposal
	queuedBytes int
	sealed      []sealedBatch // in order
	lastSeq     uint64
	closed      bool
}

// New returns an outbox whose commands wait at most wait for their results. observe,
// if not nil, hears how long each batch took to be applied. It must be quick.
func New(origin fsm.Origin, wait time.Duration, observe func(time.Duration)) *Outbox {
	return &Outbox{origin: origin, wait: wait, observe: observe, work: wake.NewSignal()}
}

// Work is signalled when BatchesAfter may have something new.
func (o *Outbox) Work() wake.Signal { return o.work }

// Backlog returns the bytes of the added commands that have been neither applied nor withdrawn.
func (o *Outbox) Backlog() int64 { return o.backlog.Load() }

// Add queues p, waiting for room until its deadline. The caller gets the result from Wait.
func (o *Outbox) Add(ctx context.Context, p *Proposal) {
	p.done, p.deadline = make(chan struct{}), time.Now().Add(o.wait)
	p.backlog = int64(len(p.call))
	o.backlog.Add(p.backlog)
	if o.offer(p, maxQueuedBytes) {
		return
	}
	ctx, cancel := context.WithDeadline(ctx, p.deadline)
	defer cancel()
	if o.room.Await(ctx, func() bool { return o.offer(p, maxQueuedBytes) }) != nil {
		o.backlog.Add(-p.backlog)
		p.finish(fsm.Result{Err: ErrUnavailable})
	}
}

// Post queues p even if the queue is full. It has no deadline, and nobody waits for its result.
func (o *Outbox) Post(p *Proposal) { o.offer(p, 0) }

func (o *Outbox) offer(p *Proposal, limit int) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	switch {
	case o.closed:
		p.finish(fsm.Result{Err: ErrUnavailable})
		return true
	case limit > 0 && o.queuedBytes >= limit:
		return false
	}
	o.queue, o.queuedBytes = append(o.queue, p), o.queuedBytes+p.cost()
	p.countBinding(1)
	if len(o.queue) == 1 && o.maySeal() {
		o.work.Send()
	}
	return true
}

// Empty reports whether every command has been applied or given up.
func (o *Outbox) Empty() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.queue)+len(o.sealed) == 0
}

// BatchesAfter seals what is waiting, and returns the unapplied batches above seq.
// Call it only while there is a leader: until then, commands can still be withdrawn.
func (o *Outbox) BatchesAfter(seq uint64) (batches []Batch, last uint64) {
	runtime.Gosched() // connections that are about to submit then share this batch
	defer o.room.Notify()
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.queue) > 0 && o.maySeal() {
		o.seal()
	}
	for _, batch := range o.sealed {
		if batch.seq > seq {
			batches = append(batches, batch.Batch)
		}
	}
	return batches, o.lastSeq
}

func (o *Outbox) maySeal() bool {
	size := 0
	for _, batch := range o.sealed {
		size += len(batch.Whole)
	}
	return len(o.sealed) < MaxUnapplied && size < maxUnappliedBytes
}

func (o *Outbox) seal() {
	proposals := make([]*Proposal, 0, len(o.queue))
	taken := 0
	for size := 0; taken < len(o.queue) && size < BatchBytes; taken++ {
		if p := o.queue[taken]; !p.finished {
			proposals, size = append(proposals, p), size+len(p.call)
			o.queuedBytes -= p.cost()
		}
	}
	o.queue = slices.Delete(o.queue, 0, taken)
	if len(proposals) > 0 {
		o.lastSeq++
		o.sealed = append(o.sealed, sealBatch(o.origin, o.lastSeq, proposals, o.wait))
	}
}

// Complete hands out the results of the oldest batch, which is the only one that can have been applied.
func (o *Outbox) Complete(receipt fsm.Receipt) {
	var late []func()
	o.mu.Lock()
	if len(o.sealed) > 0 && o.sealed[0].seq == receipt.Seq {
		if o.observe != nil {
			o.observe(time.Since(o.sealed[0].sealedAt))
		}
		results := o.sealed[0].resultsOf(receipt)
		for i, p := range o.sealed[0].proposals {
			if p.finished && p.Late != nil {
				late = append(late, func() { p.Late(results[i]) })
			}
			p.finish(results[i])
		}
		o.dropOldest()
	}
	o.mu.Unlock()
	for _, handle := range late {
		handle()
	}
}

// SkipTo gives up on the batches whose results a snapshot has passed over.
func (o *Outbox) SkipTo(seq uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.sealed) > 0 && o.sealed[0].seq <= seq {
		for _, p := range o.sealed[0].proposals {
			o.giveUp(p)
		}
		o.dropOldest()
	}
}

func (o *Outbox) dropOldest() {
	for _, p := range o.sealed[0].proposals {
		o.backlog.Add(-p.backlog)
		if p.Passed != nil {
			p.Passed()
		}
	}
	o.sealed = slices.Delete(o.sealed, 0, 1)
	if len(o.queue) > 0 {
		o.work.Send()
	}
}

// Wait returns the result of a proposal that was added or refused. If ctx ends first, it gives p up.
func (o *Outbox) Wait(ctx context.Context, p *Proposal) fsm.Result {
	select {
	case <-p.done:
	case <-ctx.Done():
		o.mu.Lock()
		defer o.mu.Unlock()
		o.giveUp(p)
	}
	return p.result
}

func (o *Outbox) giveUp(p *Proposal) {
	switch {
	case p.finished || p.posted():
	case p.sealed:
		p.finish(fsm.Result{Err: ErrOutcomeUnknown})
	default:
		o.queuedBytes -= p.cost()
		o.backlog.Add(-p.backlog)
		p.countBinding(-1)
		p.call = nil
		p.finish(fsm.Result{Err: ErrUnavailable})
	}
}

// Expire enforces deadlines until ctx ends. One sweep for all is cheaper than a timer for each.
func (o *Outbox) Expire(ctx context.Context) {
	for wake.Sleep(ctx, wake.UntilTick(expiryPeriod)) {
		now := time.Now()
		o.sweep(func(p *Proposal) bool { return now.After(p.deadline) })
	}
}

// Close gives up on everything, now and from now on.
func (o *Outbox) Close() {
	o.mu.Lock()
	o.closed = true
	o.mu.Unlock()
	o.sweep(func(*Proposal) bool { return true })
}

func (o *Outbox) sweep(overdue func(*Proposal) bool) {
	defer o.room.Notify()
	o.mu.Lock()
	defer o.mu.Unlock()
	visit := func(proposals []*Proposal) {
		for _, p := range proposals {
			if overdue(p) {
				o.giveUp(p)
			}
		}
	}
	for _, batch := range o.sealed {
		visit(batch.proposals)
	}
	visit(o.queue)
	o.queue = slices.DeleteFunc(o.queue, func(p *Proposal) bool { return p.finished })
}
