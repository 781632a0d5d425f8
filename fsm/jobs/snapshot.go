package jobs

import (
	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// Kinds of snapshot record.
const (
	recordTotals = iota + 1
	recordDay
	recordQueue
	recordWaiting // belongs to the queue before it
	recordInSet
	recordReservation
	recordWorker
	recordLink
	recordImported
	recordThrottle
	recordSlot
	recordBlocked // belongs to the queue before it
	recordLineClaim
	recordBatch
	recordTrack
	recordUnique
	recordFetched // a reservation with its connection
	recordBatchRetention
	recordDeletedJob
	recordDoubtfulClaim
	recordChangedBatch
	recordUnsortedQueue
	recordFetcher
	recordPolicy
	recordGroup
	recordWatch
	recordHistoryLimits
	recordLastEnded
	recordEnded
	recordJobType
	recordSecond
)

type totalsRecord struct{ *State }

func (r totalsRecord) Fields(c *codec.Codec) {
	codec.Uint(c, &r.lastID)
	r.counters.Fields(c)
}

// periodRecord is the outcomes of one day or one second, counted from 1970.
type periodRecord struct {
	period int64
	Outcomes
}

func (r *periodRecord) Fields(c *codec.Codec) {
	codec.Int(c, &r.period)
	r.Outcomes.Fields(c)
}

type queueRecord struct {
	name   string
	paused bool
}

func (r *queueRecord) Fields(c *codec.Codec) {
	codec.String(c, &r.name)
	codec.Bool(c, &r.paused)
}

type setRecord struct {
	set Set
	Entry
}

func (r *setRecord) Fields(c *codec.Codec) {
	codec.Uint(c, &r.set)
	if r.set >= setCount {
		c.Fail()
	}
	r.Entry.Fields(c)
}

type linkRecord struct {
	conn op.Conn
	wid  string
}

func (r *linkRecord) Fields(c *codec.Codec) {
	codec.Uint(c, &r.conn)
	codec.String(c, &r.wid)
}

type fetchedRecord struct {
	Reservation
	delivered bool
}

func (r *fetchedRecord) Fields(c *codec.Codec) {
	r.Reservation.Fields(c)
	codec.Uint(c, &r.conn)
	codec.Bool(c, &r.delivered)
	codec.Bool(c, &r.Cancelled)
}

// Save implements [op.Part].
func (s *State) Save(put op.SaveFunc) {
	put(recordTotals, totalsRecord{s})
	s.days.Scan(func(day int64, outcomes Outcomes) bool {
		put(recordDay, &periodRecord{day, outcomes})
		return true
	})
	var job setRecord // shared by all jobs, which saves an allocation each
	for _, q := range s.queues.Scan {
		put(recordQueue, &queueRecord{q.name, q.paused})
		for job.Entry = range s.Waiting(q.name, 0) {
			put(recordWaiting, &job.Entry)
		}
		for job.Entry = range entriesAfter(q.blocked, 0) {
			put(recordBlocked, &job.Entry)
		}
	}
	for job.set = range setCount {
		for job.Entry = range s.Entries(job.set, 0) {
			put(recordInSet, &job)
		}
	}
	for r := range s.Reservations(0) {
		if r.conn == 0 && !r.Cancelled {
			put(recordReservation, r)
		} else {
			put(recordFetched, &fetchedRecord{*r, s.isDelivered(r)})
		}
	}
	s.workers.Scan(func(_ string, w *Worker) bool {
		put(recordWorker, w)
		return true
	})
	s.links.Scan(func(conn op.Conn, wid string) bool {
		put(recordLink, &linkRecord{conn, wid})
		return true
	})
	s.imported.Save(put, recordImported)
	s.saveWorkflows(put)
	s.saveResilience(put)
}

// saveWorkflows writes nothing below [op.WorkflowLevel], where none of this state exists.
func (s *State) saveWorkflows(put op.SaveFunc) {
	for _, t := range s.throttles.Scan {
		put(recordThrottle, t)
	}
	for sl := range s.slots.byID.All() {
		put(recordSlot, sl)
	}
	for claim := range s.claims.byLock.All() {
		put(recordLineClaim, claim)
	}
	s.batches.save(put, recordBatch)
	s.tracks.save(put, recordTrack)
	s.uniques.save(put, recordUnique)
}

// Load implements [op.Part].
func (s *State) Load(kind uint8, record []byte) error {
	switch kind {
	case recordTotals:
		return codec.Decode(record, totalsRecord{s})
	case recordDay:
		return load(record, func(r *periodRecord) { s.days.Set(r.period, r.Outcomes) })
	case recordQueue:
		return load(record, func(r *queueRecord) { s.openQueue(r.name).paused = r.paused })
	case recordWaiting, recordBlocked:
		_, q, ok := s.queues.MaxMut()
		if !ok {
			return codec.ErrMalformed
		}
		return load(record, func(e *Entry) { s.restoreWaiting(q, e, kind == recordBlocked) })
	case recordInSet:
		return load(record, func(r *setRecord) {
			s.noteOptions(r.Job)
			s.sets[r.set].Load(r.Entry)
		})
	case recordReservation:
		return load(record, func(r *Reservation) { s.restoreReservation(r, false) })
	case recordFetched:
		return load(record, func(r *fetchedRecord) { s.restoreReservation(&r.Reservation, r.delivered) })
	case recordWorker:
		return load(record, func(w *Worker) { s.put(*w) })
	case recordLink:
		return load(record, func(r *linkRecord) { s.links.Set(r.conn, r.wid) })
	case recordImported:
		return s.imported.Load(record)
	default:
		return s.loadWorkflow(kind, record)
	}
}

func (s *State) restoreWaiting(q *queue, e *Entry, blocked bool) {
	into := q.jobs
	if blocked {
		into = q.blocked
	}
	into.Load(e.Key.ID, waiting{job: e.Job, enqueuedAt: e.EnqueuedAt})
	o := s.noteOptions(e.Job)
	if o != nil && o.Lock != "" {
		q.lines.Set(&linePlace{o.Lock, e.Key.ID})
	}
}

func (s *State) restoreReservation(r *Reservation, delivered bool) {
	o := s.noteOptions(r.Job)
	s.index(r, delivered)
	if o != nil && o.Fence != 0 {
		s.lockHolders.Set(o.Lock, r)
	}
}

func (s *State) loadWorkflow(kind uint8, record []byte) error {
	switch kind {
	case recordLineClaim:
		return load(record, s.claims.put)
	case recordBatch:
		return load(record, s.putBatch)
	case recordTrack:
		return load(record, func(t *Track) { s.tracks.put(t) })
	case recordUnique:
		return load(record, func(u *uniqueLock) { s.uniques.put(u) })
	case recordThrottle:
		return load(record, func(t *Throttle) { s.throttles.Set(t.Queue, t) })
	case recordSlot:
		return load(record, s.slots.add)
	default:
		return s.loadResilience(kind, record)
	}
}

func load[T any, P interface {
	*T
	codec.Value
}](record []byte, keep func(P)) error {
	value := P(new(T))
	if err := codec.Decode(record, value); err != nil {
		return err
	}
	keep(value)
	return nil
}
