package faktory

import (
	"container/list"
	"sync"

	"trivet/fsm"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
)

// waitingRoom decides which of a node's FETCHes go to the log.
//
// A FETCH needs a claim on a queue, and a queue gives out no more claims than
// the local replica shows jobs in it. So a new job wakes at most one FETCH on
// each node, and the log picks among those.
//
// No wake-up is lost, because the room calls waiters after everything that can
// free a claim: a queue gaining jobs or a throttle's slot, a claim ending, and a gap in the events.
type waitingRoom struct {
	peek func(func(*fsm.Machine))

	mu    sync.Mutex       // taken before the replica's lock
	lines map[string]*line // only those with a claim or a waiter
}

// line is the local demand for one queue.
type line struct {
	queue   string
	claims  int
	waiters list.List // of *ticket, longest waiting first
}

// ticket is one FETCH's stay in the room. It has a claim, or places in line, or
// neither if its worker may have no more jobs.
type ticket struct {
	wid    string
	called chan struct{} // nil if it entered with a claim; else closed when it gets one

	claim  *line
	places []place
}

type place struct {
	line    *line
	element *list.Element
}

// claimed reports whether the ticket had its claim on entering.
func (t *ticket) claimed() bool { return t.called == nil }

func newWaitingRoom(peek func(func(*fsm.Machine))) *waitingRoom {
	return &waitingRoom{peek: peek, lines: map[string]*line{}}
}

// enter returns a ticket, which must be given to leave.
func (r *waitingRoom) enter(fetch *jobs.Fetch) *ticket {
	r.mu.Lock()
	defer r.mu.Unlock()
	t := &ticket{wid: fetch.WID}
	r.peek(func(m *fsm.Machine) {
		if m.Jobs.Phase(t.wid) != jobs.Running {
			return
		}
		for _, queue := range fetch.Queues {
			available := m.Jobs.Available(queue)
			if available > 0 && m.Jobs.Admits(queue, t.wid) && available > r.line(queue).claims {
				t.claim = r.line(queue)
				t.claim.claims++
				return
			}
		}
		for _, queue := range fetch.Queues {
			l := r.line(queue)
			t.places = append(t.places, place{l, l.waiters.PushBack(t)})
		}
	})
	if t.claim == nil {
		t.called = make(chan struct{})
	}
	return t
}

// leave gives up the ticket's places, or passes its claim on if the job is still there.
func (r *waitingRoom) leave(t *ticket) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stepOut(t)
	if t.claim != nil {
		t.claim.claims--
		r.call(t.claim)
		r.tidy(t.claim)
	}
}

// Deliver implements [cluster.Handler].
func (r *waitingRoom) Deliver(event op.Event) {
	ready, ok := event.(jobs.Ready)
	if !ok {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if l := r.lines[ready.Queue]; l != nil {
		r.call(l)
	}
}

// Gap implements [cluster.Handler].
func (r *waitingRoom) Gap() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, l := range r.lines {
		r.call(l)
	}
}

// call gives a waiter a claim for each job of the queue that has none.
// One whose worker has used up its share of a throttle keeps its place.
func (r *waitingRoom) call(l *line) {
	if l.waiters.Len() == 0 {
		return
	}
	r.peek(func(m *fsm.Machine) {
		available := m.Jobs.Available(l.queue)
		for next := l.waiters.Front(); next != nil && available > l.claims; {
			t := next.Value.(*ticket)
			for next != nil && next.Value == t { // a FETCH may name a queue twice
				next = next.Next()
			}
			if !m.Jobs.Admits(l.queue, t.wid) {
				continue
			}
			if m.Jobs.Phase(t.wid) == jobs.Running {
				t.claim = l
				l.claims++
				close(t.called)
			}
			r.stepOut(t)
		}
	})
}

func (r *waitingRoom) stepOut(t *ticket) {
	for _, p := range t.places {
		p.line.waiters.Remove(p.element)
		r.tidy(p.line)
	}
	t.places = nil
}

func (r *waitingRoom) line(queue string) *line {
	l := r.lines[queue]
	if l == nil {
		l = &line{queue: queue}
		r.lines[queue] = l
	}
	return l
}

func (r *waitingRoom) tidy(l *line) {
	if l.claims == 0 && l.waiters.Len() == 0 {
		delete(r.lines, l.queue)
	}
}
