package locks

import (
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// Grant is the right to a key for a time.
type Grant struct {
	Token Token
	Lease time.Duration
}

// Queued reports whether g is only a place in the queue, with no token yet.
func (g Grant) Queued() bool { return g.Token.Fence == 0 }

// Granted tells a connection that a request that had to wait holds its key.
type Granted struct {
	Request uint64
	Grant   Grant
}

// IsEvent implements [op.Event].
func (Granted) IsEvent() {}

// IsAnswer implements [op.Answer].
func (Granted) IsAnswer() {}

// WaitMode is what a request does if its key is not to be had at once.
type WaitMode uint8

// Only Try works without a connection.
const (
	Try     WaitMode = iota // fail with ErrBusy
	Wait                    // queue, and get a Granted event
	Enqueue                 // queue under an entry, which Collect ends
)

// Policy is the configuration that decides the outcome of an Acquire.
type Policy struct {
	MaxLocks   int           // keys, idle ones too; 0 for no limit
	MaxWaiters int64         // for each key; 0 for no limit
	Linger     time.Duration // how long a free key keeps its kind and limit
}

// Acquire claims a key. A client's first claim fixes the key's kind and limit.
type Acquire struct {
	Key      string
	Mode     Mode
	Limit    int64 // of holders: at least 1 for Slot and Lead, 0 for Read and Write
	Lease    time.Duration
	WaitMode WaitMode
	Request  uint64 // a number that the connection uses only once, for Granted, Withdraw and Abandon
	Policy   Policy
}

// Fields implements [codec.Value].
func (a *Acquire) Fields(c *codec.Codec) {
	codec.String(c, &a.Key)
	codec.Uint(c, &a.Mode)
	codec.Int(c, &a.Limit)
	codec.Int(c, &a.Lease)
	codec.Uint(c, &a.WaitMode)
	codec.Uint(c, &a.Request)
	codec.Int(c, &a.Policy.MaxLocks)
	codec.Int(c, &a.Policy.MaxWaiters)
	codec.Int(c, &a.Policy.Linger)
}

// Apply implements [op.Op].
func (a *Acquire) Apply(s *State, tx *op.Tx) (Grant, error) { return a.claim(s, tx, Owner{}, "") }

func (a *Acquire) claim(s *State, tx *op.Tx, owner Owner, ref string) (Grant, error) {
	l, known := s.locks.Get(a.Key)
	if err := a.check(s, tx, &l, known); err != nil {
		return Grant{}, err
	}
	if known && l.unclaimed() {
		s.idle.Delete(l.expiry(a.Key))
	}
	l.limit, l.linger, l.untyped = a.Limit, a.Policy.Linger, false

	c := &claim{key: a.Key, conn: tx.Conn, request: a.Request, mode: a.Mode, lease: a.Lease, owner: owner, ref: ref}
	s.arrive(tx, &l, c)
	if a.WaitMode == Enqueue {
		s.enter(c)
	}
	s.index(c)
	s.store(a.Key, l)
	return c.grant(), nil
}

// arrive numbers a claim that is not yet indexed, and grants it or counts it as waiting.
func (s *State) arrive(tx *op.Tx, l *lock, c *claim) {
	s.tickets.last++
	c.ticket = s.tickets.last
	if l.waiters == 0 && l.fits(c.mode) {
		l.admit(tx, c)
		s.reportGrant(tx, c)
	} else {
		l.waiters++
	}
}

func (a *Acquire) check(s *State, tx *op.Tx, l *lock, known bool) error {
	switch {
	case !a.valid(tx):
		return ErrInvalid
	case a.WaitMode == Enqueue && s.enqueued(tx, a.Key):
		return ErrAlreadyEnqueued
	case !known && a.Policy.MaxLocks > 0 && s.locks.Len() >= a.Policy.MaxLocks:
		return ErrTooManyLocks
	case !known:
		return nil
	case !l.untyped && (l.limit == 0) != (a.Limit == 0):
		return ErrTypeMismatch
	case !l.untyped && l.limit != a.Limit:
		return ErrLimitMismatch
	case l.waiters == 0 && l.fits(a.Mode):
		return nil
	case a.Policy.MaxWaiters > 0 && l.waiters >= a.Policy.MaxWaiters:
		return ErrTooManyWaiters
	case a.WaitMode == Try:
		return ErrBusy
	default:
		return nil
	}
}

func (a *Acquire) valid(tx *op.Tx) bool {
	counted := (a.Mode == Slot || a.Mode == Lead) && a.Limit > 0
	readWrite := (a.Mode == Read || a.Mode == Write) && a.Limit == 0
	reachable := a.WaitMode == Try || a.WaitMode <= Enqueue && tx.Conn != 0
	return (counted || readWrite) && reachable && a.Lease > 0
}

// Withdraw takes the sender's request out of its queue. Its result is false if
// the request was not waiting: it was granted first, or dropped.
type Withdraw struct{ Request uint64 }

// Fields implements [codec.Value].
func (w *Withdraw) Fields(c *codec.Codec) { codec.Uint(c, &w.Request) }

// Apply implements [op.Op].
func (w *Withdraw) Apply(s *State, tx *op.Tx) (bool, error) {
	c, found := s.requested(tx, w.Request)
	if !found || c.granted() {
		return false, nil
	}
	s.end(tx, c, abandoned)
	return true, nil
}

// Abandon undoes whatever came of a request whose client will never hear the answer.
type Abandon struct{ Request uint64 }

// Fields implements [codec.Value].
func (a *Abandon) Fields(c *codec.Codec) { codec.Uint(c, &a.Request) }

// Apply implements [op.Op].
func (a *Abandon) Apply(s *State, tx *op.Tx) (op.None, error) {
	switch c, found := s.requested(tx, a.Request); {
	case !found:
	case c.ref != "": // its client may know the token from an earlier connection, or come back for it
		s.detach(tx, c)
	default:
		s.end(tx, c, abandoned)
	}
	return op.None{}, nil
}
