// Package blocking runs the requests that may have to wait in the replicated
// state: for a lock, for a list's item, or at a barrier. Every port shares it.
//
// Invariants:
//   - A request times out only if the log says so. When its time is up it is
//     withdrawn, and the order of the log decides between that and its answer.
//   - Whatever is granted or popped for a caller that cannot be told is given back.
//   - No caller is told of a grant whose lease ended while its node was behind the log.
package blocking

import (
	"context"
	"errors"
	"sync"
	"time"

	"trivet/cluster"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/fsm/values"
)

// After each of these errors, a command that undoes the request is on its way to the log.
var (
	// ErrInterrupted means that the caller left, or the node ended the wait.
	ErrInterrupted = errors.New("the wait was interrupted")
	// ErrAnswerLost means that the wait ended in the log, and this node skipped that entry.
	ErrAnswerLost = errors.New("the end of the wait was missed")
	// ErrCallerLeft means that the caller closed before its request committed.
	// It still needs a reply: a client that has only half-closed may have sent more requests.
	ErrCallerLeft = errors.New("the client closed before its request committed")
)

// Caller is the connection or HTTP request that expects the reply.
type Caller interface {
	// ReadAt returns when the current request was read, which is where its timeout starts.
	ReadAt() time.Time
	// Watch is called when a request starts to wait, and stop when it no longer does.
	// hungUp closes if the caller leaves, and cut if the node wants the wait to end.
	Watch() (hungUp, cut <-chan struct{}, stop func())
	// HasHungUp reports whether the caller has left by now. It may take a few milliseconds.
	HasHungUp() bool
}

// Mailbox passes the answer to a client's waiting request from the apply goroutine to its [Waiter].
type Mailbox struct {
	client   *cluster.Client // set by NewWaiter, before any request
	progress *Progress
	answer   chan op.Event

	mu        sync.Mutex
	expected  uint64    // the number of the request that may wait; 0 for none
	madeAfter time.Time // a time before that of the latest answer's entry
}

// NewMailbox returns a mailbox, to which the client's [cluster.Handler] must offer every event.
// Give all of a port's clients the same progress: one's commit then shows that another's grant is not late.
func NewMailbox(progress *Progress) *Mailbox {
	return &Mailbox{progress: progress, answer: make(chan op.Event, 1)}
}

// Accept takes an event if it answers a request, and reports whether it did. It never blocks.
func (m *Mailbox) Accept(event op.Event) bool {
	var request uint64
	switch e := event.(type) {
	case locks.Granted:
		request = e.Request
	case values.Popped:
		request = e.Request
	case values.RoundEnded:
		request = e.Request
	default:
		return false
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if request == m.expected && len(m.answer) == 0 {
		m.madeAfter = m.progress.asOf()
		m.answer <- event
	} else {
		m.giveBack(event)
	}
	return true
}

// expect must precede the command, since its answer can arrive before the result that says to wait.
func (m *Mailbox) expect(request uint64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.expected = request
}

// clear ends what expect began.
func (m *Mailbox) clear() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.expected = 0
	if len(m.answer) > 0 {
		m.giveBack(<-m.answer)
	}
}

// giveBack undoes an answer that no one waits for. A grant needs nothing here:
// whoever stopped waiting for it has abandoned it by its request's number.
func (m *Mailbox) giveBack(event op.Event) {
	if popped, ok := event.(values.Popped); ok {
		cluster.Post(m.client, &values.Restore{Item: popped.Item})
	}
}

// Waiter runs one client's requests, one at a time. It sees each command through even if the
// caller leaves: the cluster bounds that wait, and only a known result can be given back.
type Waiter struct {
	Client  *cluster.Client
	Mailbox *Mailbox
	Caller  Caller
	Address string // of the caller, shown with its claims
	Ref     string // lets the client's claims outlive it, unless empty; see [locks.AcquireAs]
	// Queued says that the next request already waits in the log, where another node has put it.
	Queued bool
}

// NewWaiter returns the waiter of a client whose events go to mailbox.
func NewWaiter(client *cluster.Client, mailbox *Mailbox, caller Caller) *Waiter {
	mailbox.client = client
	return &Waiter{Client: client, Mailbox: mailbox, Caller: caller}
}

// rejoin takes up the wait of a request that is Queued, and reports whether it was.
func (w *Waiter) rejoin() bool {
	if !w.Queued {
		return false
	}
	w.Queued = false
	w.Client.Rejoin()
	return true
}

// wait is a request that has been queued, and the commands that end it.
type wait[S any] struct {
	deadline time.Time
	timedOut error          // what to return if the deadline comes first
	withdraw op.Op[S, bool] // asks the log which came first: the deadline (true) or the answer
	abandon  op.Command     // undoes the request, answered or not
}

// await returns the event that answers the request.
func (q wait[S]) await(w *Waiter) (op.Event, error) {
	hungUp, cut, stopWatching := w.Caller.Watch()
	defer stopWatching()
	timer := time.NewTimer(time.Until(q.deadline))
	defer timer.Stop()

	var event op.Event
	var err error
	select {
	case event = <-w.Mailbox.answer:
	case <-timer.C:
		event, err = q.expire(w)
	case <-hungUp:
	case <-cut:
	}

	// Check again, because a write to a client that has just closed would seem to succeed.
	select {
	case <-hungUp:
	default:
		if event != nil || err != nil {
			return event, err
		}
	}
	w.Mailbox.giveBack(event)
	cluster.Post(w.Client, q.abandon)
	return nil, ErrInterrupted
}

// expire lets the order of the log decide between a timeout and an answer that may be on its way.
func (q wait[S]) expire(w *Waiter) (op.Event, error) {
	withdrawn, err := cluster.Do(context.Background(), w.Client, q.withdraw)
	select {
	case event := <-w.Mailbox.answer:
		return event, nil
	default:
	}
	if withdrawn {
		return nil, q.timedOut
	}
	cluster.Post(w.Client, q.abandon)
	return nil, errors.Join(ErrAnswerLost, err)
}

// UndoIfUnknown follows a command whose outcome is not known with one that undoes it.
// A client's commands apply in order, so the pair comes to nothing either way.
func (w *Waiter) UndoIfUnknown(err error, undo op.Command) {
	if errors.Is(err, cluster.ErrOutcomeUnknown) {
		cluster.Post(w.Client, undo)
	}
}
