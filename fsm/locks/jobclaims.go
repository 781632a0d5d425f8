package locks

import (
	"time"

	"trivet/fsm/op"
)

// JobListener is the other kind of state that claims keys, in mode [Job]. Its claims
// stand in the same queues as those of clients, and it knows each by a ticket.
type JobListener interface {
	// LockGranted says that a claim that had to wait holds its key. It must not call back.
	LockGranted(tx *op.Tx, key string, ticket uint64)
	// LockLost says that a grant has run out or was revoked.
	LockLost(tx *op.Tx, key string, ticket uint64)
}

// SetJobListener names the listener, which must be done before any of its claims is made or loaded.
func (s *State) SetJobListener(listener JobListener) { s.jobListener = listener }

// Free reports whether nobody holds a key or waits for it.
func (s *State) Free(key string) bool {
	l, _ := s.locks.Get(key)
	return l.unclaimed()
}

// ClaimForJob asks for a key for a job. A key keeps whatever kind it has; a new one
// shows as a plain lock until a client claims it.
func (s *State) ClaimForJob(tx *op.Tx, key string, lease time.Duration) (ticket uint64, granted bool) {
	l, known := s.locks.Get(key)
	if !known {
		l.limit, l.untyped = 1, tx.Level >= op.ResilienceLevel
	} else if l.unclaimed() {
		s.idle.Delete(l.expiry(key))
	}
	c := &claim{key: key, mode: Job, lease: lease}
	s.arrive(tx, &l, c)
	s.index(c)
	s.store(key, l)
	return c.ticket, c.granted()
}

// RenewForJob sets a job's grant to end a lease from now. It returns the fence, or 0 if there is no such grant.
func (s *State) RenewForJob(tx *op.Tx, key string, ticket uint64, lease time.Duration) uint64 {
	c, found := s.jobClaim(key, ticket)
	if !found || !c.granted() {
		return 0
	}
	return s.amend(c, func(c *claim) {
		c.lease = lease
		c.startLease(tx)
	}).token.Fence
}

// ReleaseForJob ends a job's claim, waiting or granted, if it still stands.
func (s *State) ReleaseForJob(tx *op.Tx, key string, ticket uint64) {
	if c, found := s.jobClaim(key, ticket); found {
		s.end(tx, c, released)
	}
}

func (s *State) jobClaim(key string, ticket uint64) (*claim, bool) {
	// A job that holds a key is its only holder.
	if c, found := s.holders.Seek(&claim{key: key}); found && c.ticket == ticket {
		return c, true
	}
	return s.queue.Get(&claim{key: key, ticket: ticket})
}
