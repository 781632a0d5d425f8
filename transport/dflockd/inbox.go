package dflockd

import (
	"sync"
	"time"

	"trivet/fsm/op"
	"trivet/fsm/proxied"
	"trivet/fsm/signals"
	"trivet/transport/blocking"
	"trivet/transport/listener"
)

const (
	// maxPushBytes bounds the pushes that wait for a client to read: some 2,000 lines
	// of the longest kind. One log entry can bring thousands of short ones at once.
	maxPushBytes = 1 << 20
	// While all clients together are past Config.MaxPushBytes, one is cut off sooner: once
	// more than crowdedPushBytes wait behind a write that has taken longer than crowdedWriteTime.
	crowdedPushBytes = 8 << 10
	crowdedWriteTime = 250 * time.Millisecond
)

// registration is something that makes a connection depend on events: a subscription, a queued
// two-phase entry, or a leadership. A connection that has any is closed if events are missed.
type registration struct {
	kind  registrationKind
	topic signals.Topic // of a subscription
	key   string        // of the others
}

type registrationKind uint8

const (
	subscribed registrationKind = iota
	enqueued
	leading
)

// inbox takes a connection's events from the apply goroutine, which it never blocks.
type inbox struct {
	server  *Server
	conn    *listener.Conn
	mailbox *blocking.Mailbox
	writers sync.WaitGroup
	onWait  func() // called when a request starts to wait

	// Of the current request. Only the session uses them.
	readAt time.Time
	fanOut fanOutShare

	mu            sync.Mutex
	blocked       bool // the current request is waiting
	registrations map[registration]struct{}
	inherited     bool // it had registrations on another node, and this one does not know which
	missed        bool // there was a gap since the current request began
	pushes        []byte
	replayedBytes int       // how much of pushes piled up during a move, which is not the client's doing
	lastPush      uint64    // the number of the last of pushes, if the connection is proxied
	writing       bool      // it is in the pushers' queue, or one is writing for it
	slow          bool      // cut off for not reading
	writeBegan    time.Time // of the latest write of pushes; zero while none is under way
	closed        bool
}

func newInbox(server *Server, conn *listener.Conn) *inbox {
	return &inbox{server: server, conn: conn, mailbox: blocking.NewMailbox(&server.progress)}
}

// Deliver implements [cluster.Handler].
func (in *inbox) Deliver(event op.Event) {
	if in.mailbox.Accept(event) {
		return
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	push, numbered := event.(proxied.Push)
	if numbered {
		in.lastPush, event = push.Number, push.Event
	}
	if news, ok := event.(signals.Leadership); ok && news.Turn != signals.Elected {
		delete(in.registrations, registration{kind: leading, key: news.Key})
	}
	in.push(event, push.Replayed)
}

// Gap implements [cluster.Handler].
func (in *inbox) Gap() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.missed = true
	if in.blocked || in.inherited || len(in.registrations) > 0 {
		in.conn.Abort()
	}
}

// beginRequest forgets earlier gaps: they cannot have cost the coming request an event.
func (in *inbox) beginRequest(readAt time.Time) {
	in.readAt = readAt
	in.mu.Lock()
	defer in.mu.Unlock()
	in.missed = false
}

// ReadAt implements [blocking.Caller].
func (in *inbox) ReadAt() time.Time { return in.readAt }

// Watch implements [blocking.Caller].
func (in *inbox) Watch() (hungUp, cut <-chan struct{}, stop func()) {
	in.fanOut.release()
	in.setBlocked(true)
	in.onWait()
	hungUp, stopWatching := in.conn.WatchHangup()
	return hungUp, in.conn.Context().Done(), func() {
		stopWatching()
		in.setBlocked(false)
	}
}

// HasHungUp implements [blocking.Caller].
func (in *inbox) HasHungUp() bool { return in.conn.HasHungUp() }

func (in *inbox) setBlocked(blocked bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.blocked = blocked
	if blocked && in.missed {
		in.conn.Abort()
	}
}

// register records what the current request has set up.
func (in *inbox) register(r registration) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.registrations == nil {
		in.registrations = map[registration]struct{}{}
	}
	in.registrations[r] = struct{}{}
	if in.missed {
		in.conn.Abort()
	}
}

// registered errs towards yes.
func (in *inbox) registered(r registration) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	_, found := in.registrations[r]
	return found || in.inherited
}

func (in *inbox) hasRegistrations() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.inherited || len(in.registrations) > 0
}

func (in *inbox) registrationCount() int {
	in.mu.Lock()
	defer in.mu.Unlock()
	return len(in.registrations)
}

func (in *inbox) unregister(r registration) {
	in.mu.Lock()
	defer in.mu.Unlock()
	delete(in.registrations, r)
}

func (in *inbox) push(event op.Event, replayed bool) {
	if in.closed {
		return
	}
	before := len(in.pushes)
	in.pushes = appendPush(in.pushes, event)
	total, limit := in.server.pushBytes.Add(int64(len(in.pushes)-before)), in.server.cfg.MaxPushBytes
	crowded := limit > 0 && total > limit && len(in.pushes) > crowdedPushBytes
	if replayed {
		in.replayedBytes = len(in.pushes)
	}
	switch {
	case len(in.pushes) > maxPushBytes+in.replayedBytes, crowded && !in.writeBegan.IsZero() && time.Since(in.writeBegan) > crowdedWriteTime:
		in.cutOff()
	case !in.writing:
		in.writing = true
		in.writers.Add(1)
		in.server.pushers.add(in)
	}
}

// writePushes makes one write, and goes to the back of the queue if more pushes have come meanwhile.
func (in *inbox) writePushes() {
	in.mu.Lock()
	lines, last := in.pushes, in.lastPush
	in.pushes, in.replayedBytes, in.writeBegan = nil, 0, time.Now()
	in.mu.Unlock()
	if size := int64(len(lines)); size > 0 {
		_ = in.endOnError(in.conn.Push(lines, last)) // a failure ends the connection, and with it the pushes
		in.server.pushBytes.Add(-size)
	}

	in.mu.Lock()
	defer in.mu.Unlock()
	in.writing, in.writeBegan = len(in.pushes) > 0, time.Time{}
	if in.writing {
		in.server.pushers.add(in)
	} else {
		in.writers.Done()
	}
}

func (in *inbox) write(lines []byte) error {
	_, err := in.conn.Write(lines)
	return in.endOnError(err)
}

// endOnError ends the connection after a failed write, since half a line may have gone out.
func (in *inbox) endOnError(err error) error {
	if err != nil {
		in.mu.Lock()
		defer in.mu.Unlock()
		in.cutOff()
	}
	return err
}

// cutOff ends the connection of a client that does not take what it is sent.
func (in *inbox) cutOff() {
	// Behind a proxy the link may be what is slow. The proxy hangs up for a client that really is.
	in.slow = in.slow || in.conn.Context().Err() == nil && !in.conn.Resumable()
	in.server.pushBytes.Add(-int64(len(in.pushes)))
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
