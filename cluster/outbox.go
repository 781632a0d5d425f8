package cluster

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"time"

	"trivet/fsm"
	"trivet/fsm/op"
)

const (
	maxCallBytes   = 64 << 20
	batchBytes     = 512 << 10 // a batch ends with the call that passes this
	maxQueuedBytes = 32 << 20  // past this, senders wait
	proposalBytes  = 256       // what a queued call costs beyond its own bytes
	// So many batches, or so many bytes, may be on their way. Then commands gather into the next.
	maxUnapplied      = 32
	maxUnappliedBytes = 2 * batchBytes
	expiryPeriod      = reportPeriod / 2
)

// proposal is one command on its way to the log. The outbox's lock guards it.
type proposal struct {
	call   fsm.Call
	traits op.Traits
	client *Client

	done     chan struct{} // closed once result is final; nil if nobody waits
	result   fsm.Result
	late     func(fsm.Result) // takes a result that comes after done
	passed   func()           // runs under the outbox's lock once the replica has applied or skipped the command
	deadline time.Time
	sealed   bool // in a batch, so it can no longer be withdrawn
	finished bool
}

func newProposal(client *Client, command op.Command) *proposal {
	var conn uint64
	if client != nil {
		conn = client.number
	}
	return &proposal{call: fsm.EncodeCall(conn, command), traits: fsm.TraitsOf(command), client: client}
}

func (p *proposal) finish(result fsm.Result) {
	if p.done != nil && !p.finished {
		p.result, p.finished = result, true
		if p.client != nil {
			p.client.stranded.Store(errors.Is(result.Err, ErrUnavailable) || errors.Is(result.Err, ErrOutcomeUnknown))
		}
		close(p.done)
	}
}

func (p *proposal) cost() int { return len(p.call) + proposalBytes }

// countBinding tracks whether the client's close will have to be logged.
func (p *proposal) countBinding(delta int64) {
	if p.traits.Binds && p.client != nil {
		p.client.bindings.Add(delta)
	}
}

// sealedBatch is sent to every leader in turn until the local replica has applied it.
type sealedBatch struct {
	seq       uint64
	encoded   fsm.Batch
	proposals []*proposal
	sealedAt  time.Time
}

// outbox holds this node's commands from submission to result.
type outbox struct {
	origin fsm.Origin
	wait   time.Duration
	work   nudge // there may be something for the uplink to send
	room   broadcast

	observe func(time.Duration) // may be nil

	mu          sync.Mutex
	queue       []*proposal
	queuedBytes int
	sealed      []sealedBatch // in order
	lastSeq     uint64
	closed      bool
}

func newOutbox(origin fsm.Origin, wait time.Duration) *outbox {
	return &outbox{origin: origin, wait: wait, work: newNudge()}
}

// add queues p, waiting for room until its deadline.
func (o *outbox) add(ctx context.Context, p *proposal) {
	p.deadline = time.Now().Add(o.wait)
	if o.offer(p, maxQueuedBytes) {
		return
	}
	ctx, cancel := context.WithDeadline(ctx, p.deadline)
	defer cancel()
	if o.room.await(ctx, func() bool { return o.offer(p, maxQueuedBytes) }) != nil {
		p.finish(fsm.Result{Err: ErrUnavailable})
	}
}

// post queues p past the limit, and without a deadline.
func (o *outbox) post(p *proposal) { o.offer(p, 0) }

func (o *outbox) offer(p *proposal, limit int) bool {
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
		o.work.send()
	}
	return true
}

func (o *outbox) empty() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.queue)+len(o.sealed) == 0
}

// after seals what is waiting, and returns the unapplied batches above seq.
// Only an uplink calls it, so without a leader commands stay withdrawable.
func (o *outbox) after(seq uint64) (batches []fsm.Batch, last uint64) {
	runtime.Gosched() // connections that are about to submit then share this batch
	defer o.room.notify()
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.queue) > 0 && o.maySeal() {
		o.seal()
	}
	for _, batch := range o.sealed {
		if batch.seq > seq {
			batches = append(batches, batch.encoded)
		}
	}
	return batches, o.lastSeq
}

func (o *outbox) maySeal() bool {
	size := 0
	for _, batch := range o.sealed {
		size += len(batch.encoded)
	}
	return len(o.sealed) < maxUnapplied && size < maxUnappliedBytes
}

func (o *outbox) seal() {
	proposals := make([]*proposal, 0, len(o.queue))
	calls := make([]fsm.Call, 0, len(o.queue))
	taken := 0
	for size := 0; taken < len(o.queue) && size < batchBytes; taken++ {
		if p := o.queue[taken]; !p.finished {
			proposals, calls, size = append(proposals, p), append(calls, p.call), size+len(p.call)
			o.queuedBytes -= p.cost()
			p.sealed, p.call = true, nil
		}
	}
	o.queue = slices.Delete(o.queue, 0, taken)
	if len(calls) > 0 {
		o.lastSeq++
		o.sealed = append(o.sealed, sealedBatch{o.lastSeq, fsm.EncodeBatch(o.origin, o.lastSeq, calls), proposals, time.Now()})
	}
}

// settle hands out the results of the oldest batch, which is the only one that can have been applied.
func (o *outbox) settle(receipt fsm.Receipt) {
	var late []func()
	o.mu.Lock()
	if len(o.sealed) > 0 && o.sealed[0].seq == receipt.Seq {
		if o.observe != nil {
			o.observe(time.Since(o.sealed[0].sealedAt))
		}
		for i, p := range o.sealed[0].proposals {
			if p.finished && p.late != nil {
				late = append(late, func() { p.late(receipt.Results[i]) })
			}
			p.finish(receipt.Results[i])
		}
		o.dropOldest()
	}
	o.mu.Unlock()
	for _, handle := range late {
		handle()
	}
}

// skipTo gives up on the batches whose results a snapshot has passed over.
func (o *outbox) skipTo(seq uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.sealed) > 0 && o.sealed[0].seq <= seq {
		for _, p := range o.sealed[0].proposals {
			o.giveUp(p)
		}
		o.dropOldest()
	}
}

func (o *outbox) dropOldest() {
	for _, p := range o.sealed[0].proposals {
		if p.passed != nil {
			p.passed()
		}
	}
	o.sealed = slices.Delete(o.sealed, 0, 1)
	if len(o.queue) > 0 {
		o.work.send()
	}
}

// abandon makes p's result final now.
func (o *outbox) abandon(p *proposal) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.giveUp(p)
}

func (o *outbox) giveUp(p *proposal) {
	switch {
	case p.finished || p.done == nil:
	case p.sealed:
		p.finish(fsm.Result{Err: ErrOutcomeUnknown})
	default:
		o.queuedBytes -= p.cost()
		p.countBinding(-1)
		p.call = nil
		p.finish(fsm.Result{Err: ErrUnavailable})
	}
}

// expire enforces deadlines. One sweep for all is cheaper than a timer for each.
func (o *outbox) expire(ctx context.Context) {
	for pause(ctx, untilRound(expiryPeriod)) {
		now := time.Now()
		o.sweep(func(p *proposal) bool { return now.After(p.deadline) })
	}
}

// close gives up on everything, now and from now on.
func (o *outbox) close() {
	o.mu.Lock()
	o.closed = true
	o.mu.Unlock()
	o.sweep(func(*proposal) bool { return true })
}

func (o *outbox) sweep(overdue func(*proposal) bool) {
	defer o.room.notify()
	o.mu.Lock()
	defer o.mu.Unlock()
	visit := func(proposals []*proposal) {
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
	o.queue = slices.DeleteFunc(o.queue, func(p *proposal) bool { return p.finished })
}
