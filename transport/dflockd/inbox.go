package dflockd

import (
	"sync"

	"trivet/cluster"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/fsm/signals"
	"trivet/fsm/values"
	"trivet/transport/listener"
)

// maxPushBytes bounds the pushes that wait for a client to read: some 2,000 lines
// of the longest kind. One log entry can bring thousands of short ones at once.
const maxPushBytes = 1 << 20

// stake is a reason why a connection cannot bear to miss events: a subscription,
// a two-phase entry that was queued, or a leadership.
type stake struct {
	kind  stakeKind
	topic signals.Topic // of a subscription
	key   string        // of the others
}

type stakeKind uint8

const (
	subscribed stakeKind = iota
	enqueued
	leading
)

// inbox takes a connection's events from the apply goroutine, which it never blocks.
type inbox struct {
	node *cluster.Node
	conn *listener.Conn
	// answer holds the event that ends the wait of the awaited request.
	answer  chan op.Event
	writers sync.WaitGroup

	mu      sync.Mutex
	awaited uint64 // the number of the request that may wait; 0 for none
	blocked bool   // it does wait
	stakes  map[stake]struct{}
	missed  bool // there was a gap since the current request began
	pushes  []byte
	writing bool // a goroutine is emptying pushes
	slow    bool // cut off for not reading
	closed  bool
}

func newInbox(node *cluster.Node, conn *listener.Conn) *inbox {
	return &inbox{node: node, conn: conn, answer: make(chan op.Event, 1)}
}

// Deliver implements [cluster.Handler].
func (in *inbox) Deliver(event op.Event) {
	in.mu.Lock()
	defer in.mu.Unlock()
	switch e := event.(type) {
	case locks.Granted:
		in.resolve(e.Request, event)
	case values.Popped:
		in.resolve(e.Request, event)
	case values.RoundEnded:
		in.resolve(e.Request, event)
	case signals.Leadership:
		if e.Turn != signals.Elected {
			delete(in.stakes, stake{kind: leading, key: e.Key})
		}
		in.push(event)
	default:
		in.push(event)
	}
}

// Gap implements [cluster.Handler].
func (in *inbox) Gap() {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.missed = true; in.blocked || len(in.stakes) > 0 {
		in.conn.Abort()
	}
}

func (in *inbox) resolve(request uint64, event op.Event) {
	if request == in.awaited && len(in.answer) == 0 {
		in.answer <- event
	} else {
		in.handBack(event)
	}
}

// handBack undoes an answer that no one waits for. A grant needs nothing here:
// whoever stopped waiting for it has abandoned it by its request's number.
func (in *inbox) handBack(event op.Event) {
	if popped, ok := event.(values.Popped); ok {
		cluster.Post(in.node, &values.Restore{Item: popped.Item})
	}
}

// begin precedes a command that may lead to a wait or a stake. The answer to a
// wait can arrive before the result that says to expect one.
func (in *inbox) begin(request uint64) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.awaited, in.missed = request, false
}

// block marks the request as waiting.
func (in *inbox) block() {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.blocked = true; in.missed {
		in.conn.Abort()
	}
}

// finish ends what begin began.
func (in *inbox) finish() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.awaited, in.blocked = 0, false
	if len(in.answer) > 0 {
		in.handBack(<-in.answer)
	}
}

// hold records a stake that the current request has won.
func (in *inbox) hold(s stake) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.stakes == nil {
		in.stakes = map[stake]struct{}{}
	}
	if in.stakes[s] = struct{}{}; in.missed {
		in.conn.Abort()
	}
}

func (in *inbox) holds(s stake) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	_, held := in.stakes[s]
	return held
}

func (in *inbox) drop(s stake) {
	in.mu.Lock()
	defer in.mu.Unlock()
	delete(in.stakes, s)
}

func (in *inbox) push(event op.Event) {
	if in.closed {
		return
	}
	switch in.pushes = appendPush(in.pushes, event); {
	case len(in.pushes) > maxPushBytes:
		in.cutOff()
	case !in.writing:
		in.writing = true
		in.writers.Go(in.writePushes)
	}
}

// writePushes runs until there are none left, so a quiet connection has no writer.
func (in *inbox) writePushes() {
	for {
		in.mu.Lock()
		lines := in.pushes
		in.pushes, in.writing = nil, len(lines) > 0
		in.mu.Unlock()
		if len(lines) == 0 {
			return
		}
		_ = in.write(lines) // a failure ends the connection, and with it the pushes
	}
}

// write sends whole lines, or else ends the connection: half a line may have gone out.
func (in *inbox) write(lines []byte) error {
	_, err := in.conn.Write(lines)
	if err != nil {
		in.mu.Lock()
		defer in.mu.Unlock()
		in.cutOff()
	}
	return err
}

// cutOff ends the connection of a client that does not take what it is sent.
func (in *inbox) cutOff() {
	in.slow = in.slow || in.conn.Context().Err() == nil
	in.pushes, in.closed = nil, true
	in.conn.Abort()
}

// cutByNode reports whether a shutdown or a gap ended the connection, through no fault of the client.
func (in *inbox) cutByNode() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.conn.Context().Err() != nil && !in.slow
}

// close takes no more pushes, and waits for those in hand to be written.
func (in *inbox) close() {
	in.mu.Lock()
	in.closed = true
	in.mu.Unlock()
	in.writers.Wait()
}
