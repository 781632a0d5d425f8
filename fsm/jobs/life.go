package jobs

import (
	"cmp"

	"trivet/fsm/op"
)

// This file is the life of a job. Each transition is written once, and calls the features
// that it concerns: batches, uniqueness, expiry, tracking, locks and throttles. Commands and
// timers only choose a job and a transition, so a new feature joins here and nowhere else.
//
//	accept ──▶ scheduled ──▶ enqueue ──▶ waiting ──▶ reserve ──▶ reserved ──▶ release
//	   └───────────────────▶ ▲  ▲  ▲                                             │
//	                         │  │  └──────── handBack ◀──────────────────────────┤
//	                         │  └─ retries ◀─ retry ◀─── fail ◀──────────────────┤
//	                         │                            ▼                      ▼
//	                         └─ dead ◀────────────────── end ◀─────────────── succeed
//
// A job can also end where it waits: it expires, or an operator kills or deletes it.
// In every function, o is the job's [Options], or nil if it has none.

// ending is how a job ends.
type ending uint8

const (
	succeeded ending = iota // a worker acknowledged it
	died                    // it failed with no retry left, and goes to the dead set
	discarded               // it failed, and its Retry of 0 asks that it be dropped
	expired                 // a Fetch found it past its time
	killed                  // an operator sent it to the dead set
	deleted                 // an operator deleted it
	purged                  // its time in the dead set is over
)

// accept takes in a new job, and enqueues or schedules it. If it refuses the job, nothing has changed.
func (s *State) accept(tx *op.Tx, job Packed, o *Options) error {
	if o != nil {
		if o.Batch != "" && !s.batches.has(o.Batch) {
			return ErrNoBatch
		}
		if s.isDuplicate(tx, o) {
			return ErrNotUnique
		}
		s.sawOptions = true
		s.lockUnique(tx, job.Head().Due, o)
		s.joinBatch(tx, o)
		s.startTrack(tx, job, o)
		if o.ExpiresIn != 0 {
			o.ExpiresAt = min(cmp.Or(o.ExpiresAt, op.Never), tx.LatestWall().Add(o.ExpiresIn))
		}
		job = job.with(o)
	}
	if due := job.Head().Due; due != 0 && (due > tx.Wall || !tx.WallAgreed) {
		s.place(Scheduled, due, Entry{Job: job})
	} else {
		s.enqueue(tx, job)
	}
	return nil
}

// acceptImported takes in a job at the point of its life that it had reached on another server.
func (s *State) acceptImported(tx *op.Tx, j ImportedJob) {
	entry := Entry{EnqueuedAt: j.EnqueuedAt, Job: j.Job}
	switch j.Place {
	case InQueue:
		s.enqueueAt(tx, s.nextID(), waiting{job: j.Job, enqueuedAt: cmp.Or(j.EnqueuedAt, tx.Wall)})
	case InScheduled:
		s.place(Scheduled, j.At, entry)
	case InRetries:
		s.place(Retries, j.At, entry)
	case InDead:
		s.place(Dead, j.At, entry)
	case InWorking:
		entry.Key.ID = s.nextID()
		left := max(0, j.At.Time().Sub(tx.Wall.Time()))
		job := j.Job.Head()
		r := &Reservation{Entry: entry, JID: job.JID, Queue: job.Queue, WID: j.WID, ReservedAt: j.ReservedAt, Expires: tx.Elapsed.Add(left)}
		if tx.Level < op.ResilienceLevel {
			s.index(r, false) // with no slot of its throttle
		} else {
			s.reserve(tx, r, nil)
		}
	}
}

// enqueue puts a job at the back of its queue.
func (s *State) enqueue(tx *op.Tx, job Packed) {
	s.enqueueAt(tx, s.nextID(), waiting{job: job, enqueuedAt: tx.Wall})
}

// enqueueAt puts a job in its queue, at the place that id gives it.
func (s *State) enqueueAt(tx *op.Tx, id uint64, w waiting) {
	q, o := s.openQueue(w.job.Head().Queue), s.optionsOf(w.job)
	s.track(tx, w.job, o, Enqueued)
	if o != nil && o.Lock != "" {
		s.joinLine(tx, q, id, w, o.Lock)
		return
	}
	q.jobs.Load(id, w)
	q.announce(tx)
}

// dequeue takes a job out of its queue for good, whether or not it was blocked.
func (s *State) dequeue(tx *op.Tx, q *queue, id uint64, o *Options) {
	q.jobs.Delete(id)
	q.blocked.Delete(id)
	s.leaveLine(tx, q, id, o)
}

// reserveNext takes the oldest job of a queue for a worker. It returns nil if that
// job has expired, or has stepped aside to wait for its lock.
func (s *State) reserveNext(tx *op.Tx, q *queue, wid string) *Reservation {
	id, head, _ := q.jobs.PopMin()
	job, o := head.job.Head(), s.optionsOf(head.job)
	r := &Reservation{
		Entry: head.entry(id), JID: job.JID, Queue: q.name, WID: wid,
		ReservedAt: tx.Wall, Expires: tx.Elapsed.Add(job.reserveFor()),
	}
	if tx.Level >= op.ResilienceLevel {
		r.conn = tx.Conn
	}
	if o != nil {
		tooLate := o.ExpiresAt != 0 && o.ExpiresAt <= tx.Wall && tx.WallAgreed
		if !tooLate && o.Lock != "" {
			granted := s.takeLock(tx, q, r, o)
			if !granted {
				return nil
			}
		}
		s.leaveLine(tx, q, id, o)
		if o.UniqueUntilStart {
			s.unlockUnique(o)
		}
		if tooLate {
			tx.Send(tx.Conn, Expired{Queue: job.Queue, JID: job.JID, Type: job.Type})
			s.end(tx, r.Entry, expired, nil)
			return nil
		}
	}
	s.reserve(tx, r, o)
	return r
}

// reserve begins a reservation. The job has left its queue, and has its lock if it needs one.
func (s *State) reserve(tx *op.Tx, r *Reservation, o *Options) {
	s.index(r, r.conn != 0)
	s.takeSlot(tx, r)
	s.track(tx, r.Job, o, Working)
}

// release ends a reservation and frees what it held. The caller decides what becomes of the job.
func (s *State) release(tx *op.Tx, r *Reservation) Entry {
	s.unindex(r)
	s.freeSlot(tx, r.Key.ID)
	entry := r.Entry
	entry.Job = s.releaseLock(tx, entry.Job)
	return entry
}

// handBack undoes a reservation that never reached its worker. The job gets its old place again.
func (s *State) handBack(tx *op.Tx, r *Reservation) {
	entry := s.release(tx, r)
	s.enqueueAt(tx, entry.Key.ID, waiting{job: entry.Job, enqueuedAt: entry.EnqueuedAt})
}

// succeed ends a reservation whose job is done.
func (s *State) succeed(tx *op.Tx, r *Reservation) {
	entry := s.release(tx, r)
	s.count(tx.Wall, Outcomes{Processed: 1})
	s.end(tx, entry, succeeded, nil)
}

// timeOut ends a reservation whose time has run out.
func (s *State) timeOut(tx *op.Tx, r *Reservation) {
	s.counters.Expired++
	s.takeAway(tx, r, reservationExpired)
}

// takeAway fails a reservation without its worker's knowledge. That worker may still be running
// the job, or may never have got it. In the second case the job must not be discarded unseen.
func (s *State) takeAway(tx *op.Tx, r *Reservation, cause Cause) {
	job := r.Job.Unpack()
	failure, last := job.nextFailure(tx, &Fail{Cause: cause}), job.lastEnding()
	if tx.Level >= op.ResilienceLevel {
		failure.noteLateHolder(r.holder())
		if !s.isDelivered(r) && !job.hasRetryLeft() {
			failure.Cause, last = nodeLost, died
		}
	}
	s.fail(tx, r, failure, last)
}

// fail ends a reservation with a failure. The job is retried if it may be, and otherwise ends as last says.
func (s *State) fail(tx *op.Tx, r *Reservation, failure *Failure, last ending) {
	entry := s.release(tx, r)
	s.count(tx.Wall, Outcomes{Processed: 1, Failed: 1})
	tx.Spend(2 + len(entry.Job)/bytesPerStep)
	if job := entry.Job.Unpack(); job.hasRetryLeft() {
		s.retry(tx, entry, failure)
	} else {
		s.end(tx, entry, last, failure)
	}
}

// retry makes a failed job wait out its back-off.
func (s *State) retry(tx *op.Tx, entry Entry, failure *Failure) {
	o := s.optionsOf(entry.Job)
	s.track(tx, entry.Job, o, Failed)
	s.countFailure(tx, entry.Job, o)
	failure.NextAt = tx.Wall.Add(backoff(failure.RetryCount, tx.Random()))
	entry.Job = entry.Job.withFailure(failure)
	s.place(Retries, failure.NextAt, entry)
}

// end is the one way out for a job, which the caller has taken from its place. failure is
// the one that ends it, if any does. A job in the dead set ends again when it is deleted or purged.
func (s *State) end(tx *op.Tx, entry Entry, how ending, failure *Failure) {
	o := s.optionsOf(entry.Job)
	switch how {
	case succeeded:
		s.unlockUnique(o)
		s.track(tx, entry.Job, o, Succeeded)
		s.countSuccess(tx, entry.Job, o)
	case died, discarded, expired:
		s.track(tx, entry.Job, o, Died)
		s.countFailure(tx, entry.Job, o)
	case killed:
		s.track(tx, entry.Job, o, Died)
		if tx.Level >= op.ResilienceLevel {
			entry.Job = s.writeOff(tx, entry.Job, o, true)
		}
	case deleted:
		if tx.Level >= op.ResilienceLevel && o != nil {
			s.trackDeleted(tx, entry.Job, o)
			s.writeOff(tx, entry.Job, o, false)
		}
	case purged:
	}
	if how == died {
		entry.Job = entry.Job.withFailure(failure)
	}
	if how == died || how == killed {
		s.place(Dead, tx.LatestWall(), entry)
	}
}

// deleteAll ends the jobs of a queue or a set that was deleted in one step. Entries take a
// limited number each, so the caller must go on to runDeferred. Where no feature could
// care about the jobs, they are left to the garbage collector.
func (s *State) deleteAll(tx *op.Tx, jobs pile[Entry]) {
	if tx.Level >= op.ResilienceLevel && s.BatchCount()+s.TrackCount() > 0 {
		s.deletedJobs.add(jobs)
	}
}
