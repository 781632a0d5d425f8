package jobs

import (
	"cmp"
	"time"

	"trivet/fsm/op"
)

// This file is the life of a job. Each transition is written once, and calls the features that it
// concerns: batches, uniqueness, expiry, tracking, locks, throttles, policies, statistics and history.
// Commands and timers only choose a job and a transition, so a new feature joins here and nowhere else.
//
//	accept ──▶ scheduled ──▶ enqueue ──▶ waiting ──▶ reserve ──▶ reserved ──▶ release
//	   │           ▲         ▲ ▲ ▲ ▲                                             │
//	   └───────────┼─────────┘ │ │ └──────── handBack, free ◀────────────────────┤
//	               └───────────┼─┼────────── snooze ◀────────────────────────────┤
//	                           │ └─ retries ◀─ retry ◀─── fail ◀─────────────────┤
//	                           │                           ▼                     ▼
//	                           └─ dead ◀───────────────── end ◀────────────── succeed
//	                                                       ▼
//	                                                    history
//
// A job can also end where it waits: it expires, or an operator kills, deletes or cancels it.
// In every function, o is the job's [Options], or nil if it has none.

// Ending is how a job ends. History stores it, so the numbers never change.
type Ending uint8

// The endings.
const (
	EndSucceeded Ending = iota // a worker acknowledged it
	EndDied                    // it failed for the last time, and goes to the dead set
	EndDiscarded               // it failed, and its Retry of 0 asks that it be dropped
	EndRejected                // it failed with an errtype that its queue's policy discards
	EndExpired                 // a Fetch found it past its time
	EndKilled                  // an operator sent it to the dead set
	EndDeleted                 // an operator deleted it
	EndCancelled               // an operator cancelled it
	EndPurged                  // its time in the dead set is over
	endingCount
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
		s.lockUnique(tx, job, o)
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
	s.offer(q, id, w)
	q.announce(tx)
}

// offer puts a job among those that [Fetch] can take.
func (s *State) offer(q *queue, id uint64, w waiting) {
	q.jobs.Load(id, w)
	if p := s.orderedPolicy(q.name); p != nil && p.order.covers(id) {
		p.join(id, w.job)
	}
}

// retract undoes offer, if the job is on offer.
func (s *State) retract(q *queue, id uint64) (waiting, bool) {
	w, found := q.jobs.Delete(id)
	if p := s.orderedPolicy(q.name); found && p != nil && p.order.covers(id) {
		p.leave(id, w.job)
	}
	return w, found
}

// retractNext is retract for the job that goes next: the oldest, unless the queue's policy has an order.
func (s *State) retractNext(q *queue) (id uint64, w waiting) {
	if p := s.orderedPolicy(q.name); p != nil {
		id = p.order.next()
		w, _ = s.retract(q, id)
		return id, w
	}
	id, w, _ = q.jobs.PopMin()
	return id, w
}

// takeWaiting takes a job out of its queue for good, whether or not it was blocked. The caller must end it.
func (s *State) takeWaiting(tx *op.Tx, queue string, id uint64) (Entry, bool) {
	q, known := s.queues.GetMut(queue)
	if !known {
		return Entry{}, false
	}
	w, found := q.find(id)
	if found {
		s.retract(q, id)
		q.blocked.Delete(id)
		s.leaveLine(tx, q, id, w.job.Options())
	}
	return w.entry(id), found
}

// reserveNext takes the next job of a queue for a worker. It returns nil if that
// job has expired, or has stepped aside to wait for its lock.
func (s *State) reserveNext(tx *op.Tx, q *queue, wid string) *Reservation {
	id, head := s.retractNext(q)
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
			s.end(tx, r.Entry, EndExpired, nil)
			return nil
		}
	}
	s.reserve(tx, r, o)
	s.charge(tx, r)
	return r
}

// reserve begins a reservation. The job has left its queue, and has its lock if it needs one.
func (s *State) reserve(tx *op.Tx, r *Reservation, o *Options) {
	s.index(r, r.conn != 0)
	s.takeSlot(tx, r)
	s.track(tx, r.Job, o, Working)
	if s.policies.Len() > 0 {
		s.watchFromNow(tx, r.WID, r.Queue)
	}
	s.tell(tx, r.JID, StepStarted, Attempt{WID: r.WID, StartedAt: r.ReservedAt})
}

// release ends a reservation and frees what it held. The caller decides what becomes of the job.
func (s *State) release(tx *op.Tx, r *Reservation) Entry {
	s.unindex(r)
	s.freeSlot(tx, r.Key.ID)
	s.unwatchIfIdle(r)
	if s.policyOf(r.Queue).GroupConcurrency > 0 {
		s.wake(tx, r.Queue)
	}
	entry := r.Entry
	entry.Job = s.releaseLock(tx, entry.Job)
	return entry
}

// handBack undoes a reservation that never reached its worker. The job gets its old place again.
func (s *State) handBack(tx *op.Tx, r *Reservation) {
	entry := s.release(tx, r)
	if r.Cancelled {
		s.end(tx, entry, EndCancelled, nil)
		return
	}
	s.tell(tx, r.JID, StepWaiting, Attempt{})
	s.enqueueAt(tx, entry.Key.ID, waiting{job: entry.Job, enqueuedAt: entry.EnqueuedAt})
}

// free takes a job from its worker at an operator's word, and enqueues it with no retry used.
func (s *State) free(tx *op.Tx, r *Reservation) {
	entry, last := s.release(tx, r), r.tried(tx, &requeued, nil).takenFrom(r)
	tx.Spend(2 + len(entry.Job)/bytesPerStep)
	if r.Cancelled {
		s.end(tx, entry, EndCancelled, last)
		return
	}
	s.tell(tx, r.JID, StepWaiting, last.Attempt)
	s.enqueue(tx, entry.Job.remembering(tx, last))
}

// succeed ends a reservation whose job is done.
func (s *State) succeed(tx *op.Tx, r *Reservation) {
	entry := s.release(tx, r)
	s.countAttempt(tx, r, Outcomes{Processed: 1})
	s.end(tx, entry, EndSucceeded, &try{Attempt: r.Attempt(tx.Wall)})
}

// failAsReported ends a reservation with a client's account of a failure.
func (s *State) failAsReported(tx *op.Tx, r *Reservation, report *Fail, shortOfRoom bool) {
	job := r.Job.Unpack()
	last := r.tried(tx, &report.Cause, job.nextFailure(tx, report))
	last.replacesEarlier = shortOfRoom
	s.failByPolicy(tx, r, last, job.hasRetryLeft(), job.lastEnding())
}

// failByPolicy is fail, unless the policy of the queue has a rule for the failure's errtype.
func (s *State) failByPolicy(tx *op.Tx, r *Reservation, last *try, mayRetry bool, otherwise Ending) {
	switch rule, ruled := s.policyOf(r.Queue).ruleFor(last.failure.ErrType); {
	case !ruled || r.Cancelled:
		s.fail(tx, r, last, mayRetry, otherwise)
	case rule.Action == Snooze:
		last.failure = nil
		s.snooze(tx, r, last, rule.Delay)
	case rule.Action == DiscardJob:
		s.fail(tx, r, last, false, EndRejected)
	default:
		s.fail(tx, r, last, false, EndDied)
	}
}

// snooze schedules a job again. Nothing counts that as a failure.
func (s *State) snooze(tx *op.Tx, r *Reservation, last *try, delay time.Duration) {
	entry := s.release(tx, r)
	tx.Spend(3 + len(entry.Job)/bytesPerStep)
	s.track(tx, entry.Job, s.optionsOf(entry.Job), Enqueued)
	s.tell(tx, r.JID, StepWaiting, last.Attempt)
	entry.Job = entry.Job.remembering(tx, last)
	s.place(Scheduled, tx.Wall.Add(delay), entry)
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
	otherwise := job.lastEnding()
	rule, ruled := s.policyOf(r.Queue).ruleFor(cause.ErrType)
	if tx.Level >= op.ResilienceLevel && !s.isDelivered(r) && (!job.hasRetryLeft() || ruled && rule.Action == DiscardJob) {
		cause, otherwise = nodeLost, EndDied
	}
	last := r.tried(tx, &cause, job.nextFailure(tx, &Fail{Cause: cause}))
	s.failByPolicy(tx, r, last.takenFrom(r), job.hasRetryLeft(), otherwise)
}

// rescue fails the job of a worker that is gone or silent. Only a rule for that errtype discards it.
func (s *State) rescue(tx *op.Tx, r *Reservation) {
	job := r.Job.Unpack()
	last := r.tried(tx, &workerLost, job.nextFailure(tx, &Fail{Cause: workerLost}))
	s.failByPolicy(tx, r, last.takenFrom(r), job.hasRetryLeft(), EndDied)
}

// fail ends a reservation with a failure. The job is retried if it may be, and otherwise ends as told.
func (s *State) fail(tx *op.Tx, r *Reservation, last *try, mayRetry bool, otherwise Ending) {
	entry := s.release(tx, r)
	s.countAttempt(tx, r, Outcomes{Processed: 1, Failed: 1})
	tx.Spend(3 + len(entry.Job)/bytesPerStep)
	switch {
	case r.Cancelled:
		s.end(tx, entry, EndCancelled, last)
	case mayRetry:
		s.retry(tx, r, entry, last)
	default:
		s.end(tx, entry, otherwise, last)
	}
}

// retry makes a failed job wait out its back-off.
func (s *State) retry(tx *op.Tx, r *Reservation, entry Entry, last *try) {
	o := s.optionsOf(entry.Job)
	s.track(tx, entry.Job, o, Failed)
	s.countFailure(tx, entry.Job, o)
	s.tell(tx, r.JID, StepRetrying, last.Attempt)
	delay := faktoryBackoff
	if own := s.policyOf(r.Queue).Backoff; own.Base > 0 {
		delay = own.delay
	}
	last.failure.NextAt = tx.Wall.Add(delay(last.failure.RetryCount, tx.Random()))
	entry.Job = entry.Job.remembering(tx, last)
	s.place(Retries, last.failure.NextAt, entry)
}

// end is the one way out for a job, which the caller has taken from its place. last is the
// try that ends it, if any does. A job in the dead set ends again when it is deleted or purged.
func (s *State) end(tx *op.Tx, entry Entry, how Ending, last *try) {
	o := s.optionsOf(entry.Job)
	if o != nil {
		entry.Job = s.endWorkflows(tx, entry.Job, o, how)
	}
	s.tellEnd(tx, entry.Job, how, last)
	switch how {
	case EndDied, EndKilled:
		entry.Job = entry.Job.remembering(tx, last)
		s.place(Dead, tx.LatestWall(), entry)
	case EndPurged:
	default:
		s.archive(tx, entry, o, how, last)
	}
}

// endWorkflows is the part of end for a job with options. It returns the job as it must be stored.
func (s *State) endWorkflows(tx *op.Tx, job Packed, o *Options, how Ending) Packed {
	if how == EndSucceeded || s.policyOf(job.Head().Queue).ReleaseUnique {
		s.unlockUnique(o)
	}
	// Below this level, a batch heard nothing of what operators did to its jobs.
	tellsBatch := tx.Level >= op.ResilienceLevel
	switch how {
	case EndSucceeded:
		s.track(tx, job, o, Succeeded)
		s.countSuccess(tx, job, o)
	case EndDied, EndDiscarded, EndRejected, EndExpired:
		s.track(tx, job, o, Died)
		s.countDeath(tx, o)
		s.countFailure(tx, job, o)
	case EndKilled:
		s.track(tx, job, o, Died)
		if tellsBatch {
			s.countDeath(tx, o)
			job = s.writeOff(tx, job, o)
		}
	case EndCancelled:
		s.track(tx, job, o, Died)
		s.countFailure(tx, job, o)
	case EndDeleted:
		if tellsBatch {
			s.trackDeleted(tx, job, o)
			s.countFailure(tx, job, o)
		}
	case EndPurged, endingCount:
	}
	return job
}

// deleteAll ends the jobs of a queue or a set that was deleted in one step. Entries take a
// limited number each, so the caller must go on to runDeferred.
func (s *State) deleteAll(tx *op.Tx, jobs pile[Entry]) {
	if tx.Level >= op.ResilienceLevel {
		s.deletedJobs.add(jobs)
	}
}
