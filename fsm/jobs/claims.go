package jobs

import (
	"cmp"
	"slices"
	"strings"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// lineClaim is a line's claim on its lock. joblocks.go explains lines.
type lineClaim struct {
	lock, queue string
	ticket      uint64
	granted     bool
}

func (lc *lineClaim) Fields(c *codec.Codec) {
	codec.String(c, &lc.lock)
	codec.String(c, &lc.queue)
	codec.Uint(c, &lc.ticket)
	codec.Bool(c, &lc.granted)
}

// lineClaims holds the claims of all lines, in three orders.
type lineClaims struct {
	byLock, byQueue, byTicket ordered.Set[*lineClaim]
}

func newLineClaims() lineClaims {
	return lineClaims{
		byLock: ordered.NewSet(func(a, b *lineClaim) bool {
			return cmp.Or(strings.Compare(a.lock, b.lock), strings.Compare(a.queue, b.queue)) < 0
		}),
		byQueue: ordered.NewSet(func(a, b *lineClaim) bool {
			return cmp.Or(strings.Compare(a.queue, b.queue), strings.Compare(a.lock, b.lock)) < 0
		}),
		byTicket: ordered.NewSet(func(a, b *lineClaim) bool { return a.ticket < b.ticket }),
	}
}

func (c lineClaims) clone() lineClaims {
	return lineClaims{c.byLock.Clone(), c.byQueue.Clone(), c.byTicket.Clone()}
}

func (c lineClaims) put(claim *lineClaim) {
	c.byLock.Set(claim)
	c.byQueue.Set(claim)
	c.byTicket.Set(claim)
}

func (c lineClaims) delete(claim *lineClaim) {
	c.byLock.Delete(claim)
	c.byQueue.Delete(claim)
	c.byTicket.Delete(claim)
}

func (c lineClaims) ofLine(lock, queue string) (*lineClaim, bool) {
	return c.byLock.Get(&lineClaim{lock: lock, queue: queue})
}

func (c lineClaims) withTicket(ticket uint64) (*lineClaim, bool) {
	return c.byTicket.Get(&lineClaim{ticket: ticket})
}

func (s *State) claimLock(tx *op.Tx, q *queue, lock string) *lineClaim {
	claim := &lineClaim{lock: lock, queue: q.name}
	claim.ticket, claim.granted = s.locks.ClaimForJob(tx, lock, OfferTime)
	s.claims.put(claim)
	return claim
}

func (s *State) withdraw(tx *op.Tx, claim *lineClaim) {
	tx.Spend(lockSteps)
	s.claims.delete(claim)
	s.locks.ReleaseForJob(tx, claim.lock, claim.ticket)
}

// withdrawIfIdle keeps a line that cannot run a job from holding up its lock.
func (s *State) withdrawIfIdle(tx *op.Tx, claim *lineClaim) {
	q, known := s.queues.GetMut(claim.queue)
	if !known {
		s.withdraw(tx, claim)
		return
	}
	// A queue has a claim and no line if it was removed and made again before the claim's turn came.
	if _, hasLine := q.firstInLine(claim.lock); q.paused || !hasLine {
		s.withdraw(tx, claim)
		s.arrangeLine(tx, q, claim.lock)
	}
}

// withdrawClaimsOf gives up the claims of those of the queues that are paused or gone.
func (s *State) withdrawClaimsOf(tx *op.Tx, queues []string) {
	if tx.Level < op.ResilienceLevel {
		// Earlier levels visit every claim, by lock. The order decides who gets which fence, so it must stay.
		for _, claim := range s.claims.byLock.Items() {
			s.withdrawIfIdle(tx, claim)
		}
		return
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(queues))) {
		if q, known := s.queues.Get(name); known && !q.paused {
			continue
		}
		start, within := &lineClaim{queue: name}, func(claim *lineClaim) bool { return claim.queue == name }
		if claim, found := s.claims.byQueue.Seek(start); found && within(claim) {
			s.doubtfulClaims.add(rangePile[*lineClaim]{s.claims.byQueue.Clone(), start, within})
		}
	}
}

// withdrawFlushed gives up all claims and grants of a store that has been flushed.
func (s *State) withdrawFlushed(tx *op.Tx, flushed *store) {
	s.doubtfulClaims.add(setPile[*lineClaim]{flushed.claims.byLock})
	s.doubtfulClaims.add(mapPile[string, *Reservation, *lineClaim]{flushed.lockHolders, func(lock string, r *Reservation) *lineClaim {
		return &lineClaim{lock: lock, ticket: r.Job.Options().ticket}
	}})
	s.runDeferred(tx)
}

// reviewClaim gives up a claim from doubtfulClaims, which may be out of date,
// unless a line or a reserved job still has a use for it.
func (s *State) reviewClaim(tx *op.Tx, earlier *lineClaim) {
	if claim, found := s.claims.withTicket(earlier.ticket); found {
		s.withdrawIfIdle(tx, claim)
	} else if _, held := s.holderOf(earlier.lock, earlier.ticket); !held {
		tx.Spend(lockSteps)
		s.locks.ReleaseForJob(tx, earlier.lock, earlier.ticket)
	}
}

// holderOf returns the reservation that holds a lock under a ticket.
func (s *State) holderOf(lock string, ticket uint64) (*Reservation, bool) {
	r, held := s.lockHolders.Get(lock)
	return r, held && r.Job.Options().ticket == ticket
}
