package locks

import (
	"cmp"
	"slices"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/signals"
)

// Release ends a grant, from any connection or none. If its lease was
// already over, the error is ErrLeaseExpired and the grant ends all the same.
type Release struct {
	Key    string
	Token  Token
	Resign bool // tell observers that the leader has stepped down
}

// Fields implements [codec.Value].
func (r *Release) Fields(c *codec.Codec) {
	codec.String(c, &r.Key)
	r.Token.Fields(c)
	codec.Bool(c, &r.Resign)
}

// Apply implements [op.Op].
func (r *Release) Apply(s *State, tx *op.Tx) (op.None, error) {
	c, err := s.held(tx, r.Key, r.Token)
	switch {
	case err != nil:
	case r.Resign:
		s.end(tx, c, resigned)
	default:
		s.end(tx, c, released)
	}
	return op.None{}, err
}

// Renew sets a grant to end Lease from now, which may be sooner than before. The
// grant stays with the connection that it was made to. If its lease was
// already over, the error is ErrLeaseExpired and the grant ends.
type Renew struct {
	Key   string
	Token Token
	Lease time.Duration
}

// Fields implements [codec.Value].
func (r *Renew) Fields(c *codec.Codec) {
	codec.String(c, &r.Key)
	r.Token.Fields(c)
	codec.Int(c, &r.Lease)
}

// Apply implements [op.Op].
func (r *Renew) Apply(s *State, tx *op.Tx) (Grant, error) {
	if r.Lease <= 0 {
		return Grant{}, ErrInvalid
	}
	c, err := s.held(tx, r.Key, r.Token)
	if err != nil {
		return Grant{}, err
	}
	return s.amend(c, func(c *claim) {
		c.lease = r.Lease
		c.startLease(tx)
	}).grant(), nil
}

// Revoke is an operator's forced release, which needs no token. To everyone else
// it looks like the end of a lease. Its result is the number of grants that it ended.
type Revoke struct {
	Key   string
	Fence uint64 // of the one grant to end; 0 for all that the key has
}

// Fields implements [codec.Value].
func (r *Revoke) Fields(c *codec.Codec) {
	codec.String(c, &r.Key)
	codec.Uint(c, &r.Fence)
}

// Apply implements [op.Op].
func (r *Revoke) Apply(s *State, tx *op.Tx) (int, error) {
	grants := slices.Collect(s.holders.Range(&claim{key: r.Key, token: Token{Fence: r.Fence}}, func(c *claim) bool {
		return c.key == r.Key && (r.Fence == 0 || c.token.Fence == r.Fence)
	}))
	if len(grants) == 0 {
		return 0, ErrNotHeld
	}
	for _, c := range grants {
		s.end(tx, c, lost)
	}
	return len(grants), nil
}

// RevokeAll is a [Revoke] of all of a key's grants, as far as the entry's allowance goes.
type RevokeAll struct {
	Key string
	// Through is 0 at first. To go on, it is that of the last result, which spares the waiters who have since moved up.
	Through uint64
}

// Revoked is the result of a [RevokeAll].
type Revoked struct {
	Count   int
	Through uint64 // the highest fence that is meant
	More    bool
}

// Fields implements [codec.Value].
func (r *RevokeAll) Fields(c *codec.Codec) {
	codec.String(c, &r.Key)
	codec.Uint(c, &r.Through)
}

// Apply implements [op.Op].
func (r *RevokeAll) Apply(s *State, tx *op.Tx) (Revoked, error) {
	done := Revoked{Through: cmp.Or(min(r.Through, tx.LastFence), tx.LastFence)}
	for {
		c, found := s.holders.Seek(&claim{key: r.Key})
		done.More = found && c.key == r.Key && c.token.Fence <= done.Through
		if !done.More || done.Count > 0 && tx.Exhausted() {
			return done, nil
		}
		tx.Spend(1)
		s.end(tx, c, lost)
		done.Count++
	}
}

// Observe subscribes to an election, and says at once if its key has a holder.
type Observe struct {
	Key              string
	MaxSubscriptions int // as in [signals.Subscribe]
}

// Topic returns what the sender is subscribed to.
func (o *Observe) Topic() signals.Topic { return signals.Topic{Feed: signals.Leaders, Pattern: o.Key} }

// Fields implements [codec.Value].
func (o *Observe) Fields(c *codec.Codec) {
	codec.String(c, &o.Key)
	codec.Int(c, &o.MaxSubscriptions)
}

// Apply implements [op.Op].
func (o *Observe) Apply(s *State, tx *op.Tx) (op.None, error) {
	subscribe := signals.Subscribe{Topic: o.Topic(), MaxSubscriptions: o.MaxSubscriptions}
	if _, err := subscribe.Apply(s.signals, tx); err != nil {
		return op.None{}, err
	}
	if l, _ := s.locks.Get(o.Key); l.holders > 0 {
		tx.Send(tx.Conn, signals.Leadership{Turn: signals.Elected, Key: o.Key})
	}
	return op.None{}, nil
}
