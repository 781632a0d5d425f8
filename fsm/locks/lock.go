package locks

import (
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
	"trivet/fsm/signals"
)

// lock is a key's kind, and a summary of its claims.
type lock struct {
	limit   int64 // of holders; 0 for a read-write lock
	holders int64
	waiters int64
	writing bool // its holder shares it with no one
	untyped bool // only jobs have claimed it, so the first client sets its kind and limit

	linger    time.Duration // how long it is remembered with no claim
	idleSince op.Elapsed    // meaningful while it has none
}

func (l *lock) unclaimed() bool { return l.holders == 0 && l.waiters == 0 }

func (l *lock) expiry(key string) ordered.Expiry {
	return ordered.Expiry{At: l.idleSince.Add(l.linger), Name: key}
}

// fits reports whether a claim could hold the key beside its present holders.
func (l *lock) fits(mode Mode) bool {
	switch mode {
	case Read:
		return !l.writing
	case Write, Job:
		return l.holders == 0
	default:
		return l.holders < l.limit && !l.writing
	}
}

// admit grants a claim that is not indexed.
func (l *lock) admit(tx *op.Tx, c *claim) {
	l.holders++
	l.writing = c.mode == Write || c.mode == Job
	c.token = Token{Fence: tx.NextFence(), Secret: tx.Random()}
	c.startLease(tx)
}

type lockRecord struct {
	key string
	lock
}

func (r *lockRecord) Fields(c *codec.Codec) {
	codec.String(c, &r.key)
	codec.Int(c, &r.limit)
	codec.Int(c, &r.holders)
	codec.Int(c, &r.waiters)
	codec.Bool(c, &r.writing)
	codec.Int(c, &r.linger)
	codec.Int(c, &r.idleSince)
}

func (s *State) store(key string, l lock) {
	s.locks.Set(key, l)
	if l.unclaimed() {
		s.idle.Set(l.expiry(key))
	}
}

// ending is why a claim ends.
type ending uint8

const (
	released  ending = iota
	resigned         // released, and observers are told
	lost             // its lease ran out, its client disconnected, or an operator revoked it
	abandoned        // its client never learned of it
)

// end takes a claim away and lets the queue move up.
func (s *State) end(tx *op.Tx, c *claim, why ending) {
	l, _ := s.locks.Get(c.key)
	s.remove(tx, &l, c, why)
	s.grantWaiting(tx, c.key, l)
	if c.mode == Job && why == lost {
		s.jobListener.LockLost(tx, c.key, c.ticket)
	}
}

// remove takes a claim away. The caller must then pass l to grantWaiting.
func (s *State) remove(tx *op.Tx, l *lock, c *claim, why ending) {
	s.unindex(c)
	// The entry of a lost grant stays, so that collecting it can say what happened.
	if c.phase != direct && (why != lost || c.phase == orphaned) {
		s.entries.Delete(entry{conn: c.conn, key: c.key})
	}
	if !c.granted() {
		l.waiters--
		return
	}
	l.holders--
	l.writing = false
	s.reportEnd(tx, c, why)
}

// grantWaiting grants what now fits at the head of a key's queue, and stores l. If the entry's
// allowance runs out, or the head's connection has gone, it puts the key in the backlog.
func (s *State) grantWaiting(tx *op.Tx, key string, l lock) {
	s.backlog.Delete(key)
	for granted := 0; l.waiters > 0; granted++ {
		head, _ := s.queue.Seek(&claim{key: key})
		if !l.fits(head.mode) {
			break
		}
		if s.departing(head) || granted > 0 && tx.Exhausted() {
			s.backlog.Set(key, struct{}{})
			break
		}
		tx.Spend(1)
		l.waiters--
		head = s.amend(head, func(c *claim) { l.admit(tx, c) })
		if head.phase == direct {
			s.reportGrant(tx, head)
			tx.Send(head.conn, Granted{Request: head.request, Grant: head.grant()})
		}
		if head.mode == Job {
			s.jobListener.LockGranted(tx, key, head.ticket)
		}
	}
	l.idleSince = tx.Elapsed
	s.store(key, l)
}

// grantBacklog goes on with the keys that grantWaiting left unfinished.
func (s *State) grantBacklog(tx *op.Tx) {
	var keys []string
	for key := range s.backlog.Scan {
		keys = append(keys, key)
		if len(keys) == op.MaxSteps {
			break
		}
	}
	for _, key := range keys {
		if tx.Exhausted() {
			return
		}
		tx.Spend(1)
		l, _ := s.locks.Get(key)
		s.grantWaiting(tx, key, l)
	}
}

type backlogRecord struct{ key string }

func (r *backlogRecord) Fields(c *codec.Codec) { codec.String(c, &r.key) }

// reportGrant tells watchers and observers that a client is being given its token.
func (s *State) reportGrant(tx *op.Tx, c *claim) {
	if c.mode != Lead {
		s.signals.Changed(tx, signals.Acquire, c.key)
		return
	}
	s.signals.Changed(tx, signals.Elect, c.key)
	s.signals.NotifyObservers(tx, signals.Leadership{Turn: signals.Elected, Key: c.key}, c.conn)
}

func (s *State) reportEnd(tx *op.Tx, c *claim, why ending) {
	if why == resigned {
		s.signals.Changed(tx, signals.Resign, c.key)
		s.signals.NotifyObservers(tx, signals.Leadership{Turn: signals.Resigned, Key: c.key}, 0)
		return
	}
	s.signals.Changed(tx, signals.Release, c.key)
	if c.mode == Lead && why != released {
		failover := signals.Leadership{Turn: signals.Failover, Key: c.key}
		s.signals.NotifyObservers(tx, failover, c.conn)
		if why == lost {
			tx.Send(c.conn, failover)
		}
	}
}
