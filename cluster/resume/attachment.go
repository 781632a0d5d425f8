package resume

import (
	"context"
	"reflect"
	"slices"
	"sync"

	"trivet/fsm"
	"trivet/fsm/op"
	"trivet/fsm/proxied"
)

// Attachment is one stay of a proxied connection on this node.
type Attachment struct {
	cache   *Cache
	carrier Carrier
	handler Handler
	start   Start
	resumed chan struct{} // closed once the log has said what earlier nodes did

	// delivering keeps the handler's calls in order. It is taken before mu, which is never held during them.
	delivering sync.Mutex
	listening  bool       // the protocol has reached its first request, and expects that one's answer
	held       []op.Event // answers that came before it was listening
	rejoined   bool       // that request was already waiting
	gap        bool       // a gap was reported on resuming, perhaps before it was listening

	mu       sync.Mutex
	ticket   proxied.Ticket
	closed   bool
	past     past
	deferred []func() // to run once resumed; nil from then on
}

// Attach returns the attachment of a connection. If start has a ticket, the caller must
// commit a [proxied.Resume], and give the event that answers it to [Attachment.Deliver].
func (c *Cache) Attach(carrier Carrier, handler Handler, start Start) *Attachment {
	a := &Attachment{cache: c, carrier: carrier, handler: handler, start: start, ticket: start.Ticket, resumed: make(chan struct{})}
	a.past.forgotten = start.Forgotten
	if start.Ticket.Conn == 0 {
		close(a.resumed)
	} else {
		a.deferred = []func(){}
	}
	return a
}

// Deliver takes the answer to the Resume from the apply goroutine.
func (a *Attachment) Deliver(event op.Event) {
	resumed, ok := event.(proxied.Resumed)
	if !ok {
		return
	}
	if resumed.Verdict == proxied.Overtaken {
		a.carrier.Lose()
		return
	}
	a.delivering.Lock()
	defer a.delivering.Unlock()

	a.mu.Lock()
	var pushes []proxied.Push
	if resumed.Verdict == proxied.Unknown {
		a.ticket, a.past = proxied.Ticket{}, past{forgotten: a.start.Sent}
	} else if !a.closed {
		var steps []proxied.Step
		steps, pushes = a.cache.attach(resumed.Conn, a, a.start.Confirmed, a.start.Pushes)
		a.past = newPast(steps, resumed.Progress, a.start.Confirmed)
		a.past.forgotten = a.start.Forgotten
	}
	deferred := a.deferred
	a.deferred, a.held = nil, a.past.answers
	a.mu.Unlock()

	if resumed.Verdict == proxied.Unknown || a.start.Pushes+uint64(len(pushes)) < resumed.Pushes {
		a.handler.Gap()
		a.gap, pushes = true, nil
	}
	if resumed.Verdict == proxied.Unknown {
		a.carrier.Forget(a.start.Sent) // after the gap, of which no later node would know
	}
	for _, push := range pushes {
		push.Replayed = true
		a.handler.Deliver(push)
	}
	if a.listening {
		a.replayAnswers()
	}
	for _, do := range deferred {
		do()
	}
	close(a.resumed)
}

// Gap needs nothing: the link hears of it too, and ends.
func (*Attachment) Gap() {}

// hear passes on a live event.
func (a *Attachment) hear(event op.Event) {
	a.delivering.Lock()
	defer a.delivering.Unlock()
	step, isAnswer := event.(proxied.Step)
	switch {
	case !isAnswer:
		a.handler.Deliver(event)
	case a.listening:
		a.handler.Deliver(step.Answer)
	default:
		a.held = append(a.held, step.Answer)
	}
}

// Listen says that the protocol is ready for the answer to its request. With rejoin, that request
// was queued through an earlier node, and the protocol goes on waiting without sending it again.
func (a *Attachment) Listen(rejoin bool) {
	a.delivering.Lock()
	defer a.delivering.Unlock()
	if a.listening {
		return
	}
	a.listening, a.rejoined = true, rejoin
	select {
	case <-a.resumed:
		a.replayAnswers()
	default:
	}
}

// replayAnswers needs a.delivering.
func (a *Attachment) replayAnswers() {
	a.mu.Lock()
	intact := !a.rejoined || a.ticket.Conn != 0 && a.past.rejoin()
	begun := a.rejoined || len(a.past.results) > 0
	a.mu.Unlock()
	if !intact || a.gap && begun {
		a.handler.Gap() // again, since the protocol ignores a gap from before the request began
	}
	for _, answer := range a.held {
		a.handler.Deliver(answer)
	}
	a.held = nil
}

// InDoubt reports whether an earlier node may have acted on the request at this position.
func (a *Attachment) InDoubt(position uint64) bool {
	return a.start.Ticket.Conn != 0 && position <= a.start.Sent
}

// Await reports whether the log has said what earlier nodes did, or does so before ctx ends.
func (a *Attachment) Await(ctx context.Context) bool {
	select {
	case <-a.resumed:
		return true
	case <-ctx.Done():
		return a.Resumed()
	}
}

// Resumed is Await without the wait.
func (a *Attachment) Resumed() bool {
	select {
	case <-a.resumed:
		return true
	default:
		return false
	}
}

// OnceResumed runs do on the apply goroutine when Await would return, or now if it already has.
func (a *Attachment) OnceResumed(do func()) {
	a.mu.Lock()
	pending := a.deferred != nil
	if pending {
		a.deferred = append(a.deferred, do)
	}
	a.mu.Unlock()
	if !pending {
		do()
	}
}

// Recall says what became of a request's command through earlier nodes. It gives each result once.
func (a *Attachment) Recall(position uint64, command op.Command) (fsm.Result, Recollection) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.past.recall(position, command)
}

// Undid reports whether an earlier node has already committed this undo. It says so once.
func (a *Attachment) Undid(command op.Command) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	at := slices.IndexFunc(a.past.undos, func(undo op.Command) bool { return reflect.DeepEqual(undo, command) })
	if at >= 0 {
		a.past.undos = slices.Delete(a.past.undos, at, at+1)
	}
	return at >= 0
}

// Conn returns the connection's name in the log, or 0 if it has none.
func (a *Attachment) Conn() op.Conn {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.ticket.Conn
}

// Opened gives the connection a name in the log.
func (a *Attachment) Opened(ticket proxied.Ticket) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.ticket = ticket
	a.cache.attach(ticket.Conn, a, 0, 0)
}

// Close ends the connection's events on this node.
func (a *Attachment) Close() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.closed = true
	a.cache.detach(a.ticket.Conn, a)
}
