package jobs

import (
	"cmp"
	"iter"
	"strings"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// Reservation is a job that a worker holds. It never changes once made.
type Reservation struct {
	Entry             // as it was in its queue
	JID, Queue string // of the job
	WID        string // empty if the client is no worker
	ReservedAt op.Wall
	Expires    op.Elapsed
	Cancelled  bool // a failure is not retried; see [Cancel]

	conn op.Conn // that fetched it, from [op.ResilienceLevel] on
}

// Fields implements [codec.Value].
func (r *Reservation) Fields(c *codec.Codec) {
	r.Entry.Fields(c)
	codec.String(c, &r.WID)
	codec.Int(c, &r.ReservedAt)
	codec.Int(c, &r.Expires)
	if c.Reading() {
		head := r.Job.Head()
		r.JID, r.Queue = head.JID, head.Queue
	}
}

func lessByJID(a, b *Reservation) bool {
	if order := strings.Compare(a.JID, b.JID); order != 0 {
		return order < 0
	}
	return cmp.Or(strings.Compare(a.WID, b.WID), cmp.Compare(a.Key.ID, b.Key.ID)) < 0
}

func expiresEarlier(a, b *Reservation) bool {
	return cmp.Or(cmp.Compare(a.Expires, b.Expires), cmp.Compare(a.Key.ID, b.Key.ID)) < 0
}

func byQueueAndWorker(a, b *Reservation) bool {
	if a.Queue != b.Queue {
		return a.Queue < b.Queue
	}
	return cmp.Or(strings.Compare(a.WID, b.WID), cmp.Compare(a.Key.ID, b.Key.ID)) < 0
}

// reservations holds all of them in several orders, so that no command has to search them.
type reservations struct {
	byJID, byExpiry, byQueue ordered.Set[*Reservation]

	delivered ordered.Set[*Reservation] // by connection; see delivery.go
	batchWork tally                     // by workerShare of a batch
}

func newReservations() reservations {
	return reservations{
		byJID: ordered.NewSet(lessByJID), byExpiry: ordered.NewSet(expiresEarlier), byQueue: ordered.NewSet(byQueueAndWorker),
		delivered: ordered.NewSet(byConnAndID), batchWork: newTally(),
	}
}

func (rs reservations) cloneReservations() reservations {
	return reservations{rs.byJID.Clone(), rs.byExpiry.Clone(), rs.byQueue.Clone(), rs.delivered.Clone(), rs.batchWork.clone()}
}

// reservedFrom lists the reservations of one queue's jobs.
func (rs reservations) reservedFrom(queue string) iter.Seq[*Reservation] {
	return rs.byQueue.Range(&Reservation{Queue: queue}, func(r *Reservation) bool { return r.Queue == queue })
}

// firstHeld returns one of the reservations that a worker has of a queue's jobs.
func (rs reservations) firstHeld(queue, wid string) (*Reservation, bool) {
	r, found := rs.byQueue.Seek(&Reservation{Queue: queue, WID: wid})
	return r, found && r.Queue == queue && r.WID == wid
}

// amend replaces a reservation with a changed copy.
func (s *State) amend(r *Reservation, change func(*Reservation)) {
	changed, delivered := *r, s.isDelivered(r)
	change(&changed)
	s.unindex(r)
	s.index(&changed, delivered)
	if o := r.Job.Options(); o != nil && o.Fence != 0 {
		s.lockHolders.Set(o.Lock, &changed)
	}
}

func (s *State) countRunning(r *Reservation, change int64) {
	s.countBatchWork(r, change)
	if p := s.orderedPolicy(r.Queue); p != nil {
		p.countRunning(r, change)
	}
}

func (s *State) index(r *Reservation, delivered bool) {
	s.byJID.Set(r)
	s.byExpiry.Set(r)
	s.byQueue.Set(r)
	if delivered {
		s.delivered.Set(r)
	}
	s.countRunning(r, 1)
}

func (s *State) unindex(r *Reservation) {
	s.byJID.Delete(r)
	s.byExpiry.Delete(r)
	s.byQueue.Delete(r)
	s.delivered.Delete(r)
	s.countRunning(r, -1)
}

// reserved finds the reservation that a worker's report is about, or nil. Jids need not be
// unique, so it prefers one that this worker holds. If another worker holds the job with a lock
// it finds nothing: the report may be about an earlier attempt, and must not release that lock.
func (s *State) reserved(jid, wid string) *Reservation {
	if r := s.firstReserved(jid, wid); r != nil && r.WID == wid {
		return r
	}
	r := s.firstReserved(jid, "")
	if r != nil && wid != "" && r.WID != "" {
		if o := s.optionsOf(r.Job); o != nil && o.Fence != 0 {
			return nil
		}
	}
	return r
}

func (s *State) firstReserved(jid, fromWID string) (first *Reservation) {
	s.byJID.Ascend(&Reservation{JID: jid, WID: fromWID}, func(r *Reservation) bool {
		if r.JID == jid {
			first = r
		}
		return false
	})
	return first
}

func (s *State) expireReservations(tx *op.Tx) {
	for range advanceLimit {
		r, ok := s.byExpiry.Min()
		if !ok || r.Expires > tx.Elapsed || tx.Exhausted() {
			return
		}
		s.timeOut(tx, r)
	}
}

// Fetch reserves the next job of the first of its queues that has one to give.
// Its result is nil if none has, or if the worker is no longer [Running].
// It also gives up once its entry has passed many expired or blocked jobs, and may then be sent again.
type Fetch struct {
	Queues []string
	WID    string
}

// Fields implements [codec.Value].
func (f *Fetch) Fields(c *codec.Codec) {
	codec.Slice(c, &f.Queues, codec.String)
	codec.String(c, &f.WID)
}

// Apply implements [op.Op].
func (f *Fetch) Apply(s *State, tx *op.Tx) (*Reservation, error) {
	if s.Phase(f.WID) != Running {
		return nil, nil
	}
	passed := 0
	for _, name := range f.Queues {
		for q, _ := s.queues.GetMut(name); s.allowed(name, q.available()) > 0 && s.Admits(name, f.WID); passed++ {
			if passed == advanceLimit {
				return nil, nil
			}
			r := s.reserveNext(tx, q, f.WID)
			if r != nil {
				return r, nil
			}
			tx.Spend(2)
			if tx.Exhausted() {
				return nil, nil
			}
		}
	}
	return nil, nil
}

// Expired tells the sender of a [Fetch] that it dropped a job that was past its time.
type Expired struct{ Queue, JID, Type string }

// IsEvent implements [op.Event].
func (Expired) IsEvent() {}

// Return undoes a [Fetch] whose job never reached the worker: the job takes its
// old place, at the head of its queue. It does nothing if the reservation has ended.
type Return struct {
	JID string
	WID string
	ID  uint64
}

// Return makes the command that undoes r.
func (r *Reservation) Return() *Return { return &Return{JID: r.JID, WID: r.WID, ID: r.Key.ID} }

// Fields implements [codec.Value].
func (ret *Return) Fields(c *codec.Codec) {
	codec.String(c, &ret.JID)
	codec.String(c, &ret.WID)
	codec.Uint(c, &ret.ID)
}

// Apply implements [op.Op].
func (ret *Return) Apply(s *State, tx *op.Tx) (op.None, error) {
	if r, held := ret.find(s); held {
		s.handBack(tx, r)
	}
	return op.None{}, nil
}

func (ret *Return) find(s *State) (*Reservation, bool) {
	return s.byJID.Get(&Reservation{JID: ret.JID, WID: ret.WID, Entry: Entry{Key: Key{ID: ret.ID}}})
}

// Stands reports whether the reservation that ret would undo has yet to end.
func (ret *Return) Stands(s *State) bool {
	_, held := ret.find(s)
	return held
}

// Ack deletes a reserved job as done. Its result is whether the job was reserved.
type Ack struct {
	JID string
	WID string // of the sender, who need not be the holder
}

// Fields implements [codec.Value].
func (a *Ack) Fields(c *codec.Codec) {
	codec.String(c, &a.JID)
	codec.String(c, &a.WID)
}

// Apply implements [op.Op].
func (a *Ack) Apply(s *State, tx *op.Tx) (bool, error) {
	r := s.reserved(a.JID, a.WID)
	if r == nil {
		return false, nil
	}
	s.succeed(tx, r)
	return true, nil
}

// Working returns the number of reservations.
func (s *State) Working() int { return s.byJID.Len() }

// Reservations lists the reservations, those that expire soonest first.
func (s *State) Reservations(skip int) iter.Seq[*Reservation] { return ascend(s.byExpiry, skip) }
