package jobs

import (
	"cmp"
	"iter"
	"strings"
	"time"

	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// The jobs of a queue that need the same lock form a line, oldest first. Only
// the first of a line can be among the jobs that Fetch looks at; the rest are
// blocked. So however long a line is, it costs Fetch one step, and has at most
// one claim in the lock's own queue.
//
// A line claims its lock at one of two moments: when a job becomes its first while
// the lock is busy, or when Fetch reaches its first job. That job is blocked until
// the lock is granted. Workers then have OfferTime to fetch it. If none does, the lock
// passes to its next waiter, and the line claims it again when a Fetch reaches the job.

// OfferTime is how long a granted lock waits for a worker to fetch its job.
const OfferTime = 5 * time.Second

// linePlace is a waiting job that needs a lock.
type linePlace struct {
	lock string
	id   uint64
}

func aheadInLine(a, b *linePlace) bool {
	return cmp.Or(strings.Compare(a.lock, b.lock), cmp.Compare(a.id, b.id)) < 0
}

func (q *queue) firstInLine(lock string) (id uint64, found bool) {
	first, found := q.lines.Seek(&linePlace{lock: lock})
	if !found || first.lock != lock {
		return 0, false
	}
	return first.id, true
}

func (s *State) block(q *queue, id uint64) {
	w, found := s.retract(q, id)
	if found {
		q.blocked.Set(id, w)
	}
}

func (s *State) unblock(q *queue, id uint64) {
	w, found := q.blocked.Delete(id)
	if found {
		s.offer(q, id, w)
	}
}

func (s *State) joinLine(tx *op.Tx, q *queue, id uint64, w waiting, lock string) {
	first, found := q.firstInLine(lock)
	q.lines.Set(&linePlace{lock, id})
	q.blocked.Set(id, w)
	if found && first < id {
		return
	}
	s.block(q, first) // a job that is handed back goes ahead of it
	s.arrangeLine(tx, q, lock)
}

// leaveLine takes a job that has left its queue out of its line, if it was in one.
func (s *State) leaveLine(tx *op.Tx, q *queue, id uint64, o *Options) {
	if o == nil || o.Lock == "" {
		return
	}
	first, _ := q.firstInLine(o.Lock)
	q.lines.Delete(&linePlace{o.Lock, id})
	if id == first {
		s.arrangeLine(tx, q, o.Lock)
	}
}

// arrangeLine follows a change of a line's first job. An empty line gives up its claim.
// Otherwise the job waits for the lock if that is busy, and is offered to Fetch if not.
func (s *State) arrangeLine(tx *op.Tx, q *queue, lock string) {
	first, found := q.firstInLine(lock)
	claim, claimed := s.claims.ofLine(lock, q.name)
	switch {
	case !found && claimed:
		s.withdraw(tx, claim)
	case !found:
	case !claimed && !q.paused && !s.locks.Free(lock):
		s.claimLock(tx, q, lock)
	case !claimed || claim.granted:
		s.unblock(q, first)
		q.announce(tx)
	}
}

// takeLock gives the first job of a line its lock for as long as r lasts, or blocks the job.
func (s *State) takeLock(tx *op.Tx, q *queue, r *Reservation, o *Options) bool {
	claim, claimed := s.claims.ofLine(o.Lock, q.name)
	if !claimed {
		claim = s.claimLock(tx, q, o.Lock)
	}
	if !claim.granted {
		q.blocked.Set(r.Key.ID, waiting{job: r.Job, enqueuedAt: r.EnqueuedAt})
		return false
	}
	s.claims.delete(claim)
	o.ticket, o.Fence = claim.ticket, s.locks.RenewForJob(tx, o.Lock, claim.ticket, r.Expires.Sub(tx.Elapsed))
	r.Job = r.Job.with(o)
	s.lockHolders.Set(o.Lock, r)
	return true
}

// releaseLock ends the grant of a reserved job, if it has one, and returns the job without it.
func (s *State) releaseLock(tx *op.Tx, job Packed) Packed {
	if s.lockHolders.Len() == 0 {
		return job
	}
	o := job.Options()
	if o == nil || o.Fence == 0 {
		return job
	}
	tx.Spend(lockSteps)
	s.lockHolders.Delete(o.Lock)
	s.locks.ReleaseForJob(tx, o.Lock, o.ticket)
	o.ticket, o.Fence = 0, 0
	return job.with(o)
}

// LockGranted implements [locks.JobListener].
func (s *State) LockGranted(tx *op.Tx, lock string, ticket uint64) {
	claim, found := s.claims.withTicket(ticket)
	if !found {
		return // it was flushed, and reviewClaim will release it
	}
	s.claims.put(&lineClaim{lock: lock, queue: claim.queue, ticket: ticket, granted: true})
	if q, known := s.queues.GetMut(claim.queue); known {
		first, _ := q.firstInLine(lock)
		s.unblock(q, first)
		q.announce(tx)
	}
}

// LockLost implements [locks.JobListener]. A job is never reserved without its lock, so its reservation fails.
func (s *State) LockLost(tx *op.Tx, lock string, ticket uint64) {
	if offer, found := s.claims.withTicket(ticket); found {
		s.claims.delete(offer)
		return
	}
	switch r, held := s.holderOf(lock, ticket); {
	case !held:
	case r.Expires <= tx.Elapsed:
		s.timeOut(tx, r)
	default:
		s.takeAway(tx, r, lockRevoked)
	}
}

// Blocked lists the jobs that wait for a lock, by queue and age, after the given one.
// With zero values it starts at the first.
func (s *State) Blocked(lastQueue string, last Key) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		for name, q := range ordered.Names(s.queues, ordered.Page{}) {
			if name < lastQueue {
				continue
			}
			if name > lastQueue {
				last = Key{}
			}
			for entry := range entriesAfter(q.blocked, last.ID) {
				if !yield(entry) {
					return
				}
			}
		}
	}
}

// BlockedCount returns the number of jobs that wait for a lock.
func (s *State) BlockedCount() (count int) {
	for _, q := range s.queues.Scan {
		count += q.blocked.Len()
	}
	return count
}
