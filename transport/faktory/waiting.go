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
// the local replica shows jobs in it, nor more to one worker than its throttle allows.
// So a new job wakes at most one FETCH on each node, and the log picks among those.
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
	waiters list.List         // of *place, longest waiting first
	shares  map[string]*share // by wid; only those with a claim or a parked waiter
}

// share is one worker's part of a line whose queue has a limit for each worker.
//
// A waiter whose worker is at that limit is parked here when its turn comes, so that
// the line need not pass it again for every job. Whenever the worker may have gained
// room, and whenever one of its waiters leaves the line, one parked waiter goes back to
// the front. So a worker that has room and parked waiters also has a waiter in line.
type share struct {
	claims int64
	parked list.List // of *place, longest waiting first
}

// ticket is one FETCH's stay in the room. It has a claim, or places in line, or
// neither if its worker may have no more jobs.
type ticket struct {
	wid    string
	called chan struct{} // nil if it entered with a claim; else closed when it gets one

	claim  *line
	share  *share // that counts the claim, if any does
	places []*place
}

// place is a ticket's wait for one queue.
type place struct {
	ticket    *ticket
	line      *line
	list      *list.List // the line's waiters, or a share's parked ones
	element   *list.Element
	wasParked bool
}

func (p *place) moveTo(to *list.List, push func(*list.List, any) *list.Element) {
	if p.list != nil {
		p.list.Remove(p.element)
	}
	p.list, p.element = to, push(to, p)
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
			if available == 0 {
				continue
			}
			l, slots := r.line(queue), m.Jobs.SlotsLeft(queue, t.wid)
			if available > l.claims && slots > l.claimsOf(t.wid) {
				l.grant(t, slots)
				return
			}
			r.tidy(l)
		}
		for _, queue := range fetch.Queues {
			p := &place{ticket: t, line: r.line(queue)}
			p.moveTo(&p.line.waiters, (*list.List).PushBack)
			t.places = append(t.places, p)
		}
	})
	if t.claim == nil {
		t.called = make(chan struct{})
	}
	return t
}

// leave ends a FETCH's stay. If it was still waiting, it steps out of its lines. If it had a
// claim and did not take the job, the next waiter is called in its place.
func (r *waitingRoom) leave(t *ticket) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stepOut(t)
	if t.claim == nil {
		return
	}
	t.claim.claims--
	if t.share != nil {
		t.share.claims--
	}
	t.claim.unpark(t.wid)
	r.call(t.claim)
	r.tidy(t.claim)
}

// Deliver implements [cluster.Handler].
func (r *waitingRoom) Deliver(event op.Event) {
	switch event := event.(type) {
	case jobs.Ready:
		r.callAfter(event.Queue, func(*line) {})
	case jobs.SlotFreed:
		r.callAfter(event.Queue, func(l *line) { l.unpark(event.WID) })
	case jobs.ThrottleChanged:
		if event.Queue == "" {
			r.Gap()
		} else {
			r.callAfter(event.Queue, (*line).unparkEachWorker)
		}
	}
}

func (r *waitingRoom) callAfter(queue string, change func(*line)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if l := r.lines[queue]; l != nil {
		change(l)
		r.call(l)
	}
}

// Gap implements [cluster.Handler].
func (r *waitingRoom) Gap() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, l := range r.lines {
		l.unparkEachWorker()
		r.call(l)
	}
}

// call gives a waiter a claim for each job of the queue that has none.
func (r *waitingRoom) call(l *line) {
	if l.waiters.Len() == 0 {
		return
	}
	r.peek(func(m *fsm.Machine) {
		for available := m.Jobs.Available(l.queue); l.waiters.Len() > 0 && available > l.claims; {
			p := l.waiters.Front().Value.(*place)
			t := p.ticket
			slots := m.Jobs.SlotsLeft(l.queue, t.wid)
			if slots <= l.claimsOf(t.wid) {
				l.park(p)
				continue
			}
			if m.Jobs.Phase(t.wid) == jobs.Running {
				l.grant(t, slots)
				close(t.called)
			}
			r.stepOut(t)
		}
	})
}

func (r *waitingRoom) stepOut(t *ticket) {
	for _, p := range t.places {
		p.list.Remove(p.element)
	}
	for _, p := range t.places {
		p.line.unpark(t.wid)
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
	if l.claims == 0 && l.waiters.Len() == 0 && len(l.shares) == 0 {
		delete(r.lines, l.queue)
	}
}

// grant gives a ticket a claim. slots is what the queue's throttle has left for its worker.
func (l *line) grant(t *ticket, slots int64) {
	t.claim = l
	l.claims++
	if slots != jobs.NoWorkerLimit {
		t.share = l.share(t.wid)
		t.share.claims++
	}
}

func (l *line) claimsOf(wid string) int64 {
	if sh := l.shares[wid]; sh != nil {
		return sh.claims
	}
	return 0
}

func (l *line) share(wid string) *share {
	if l.shares == nil {
		l.shares = map[string]*share{}
	}
	if l.shares[wid] == nil {
		l.shares[wid] = new(share)
	}
	return l.shares[wid]
}

func (l *line) park(p *place) {
	push := (*list.List).PushBack
	if p.wasParked { // it came from the front of the parked ones
		push = (*list.List).PushFront
	}
	p.moveTo(&l.share(p.ticket.wid).parked, push)
	p.wasParked = true
}

// unpark moves a worker's first parked waiter, if it has one, to the front of the line.
func (l *line) unpark(wid string) {
	sh := l.shares[wid]
	if sh == nil {
		return
	}
	if first := sh.parked.Front(); first != nil {
		first.Value.(*place).moveTo(&l.waiters, (*list.List).PushFront)
	}
	if sh.claims == 0 && sh.parked.Len() == 0 {
		delete(l.shares, wid)
	}
}

func (l *line) unparkEachWorker() {
	for wid := range l.shares {
		l.unpark(wid)
	}
}
