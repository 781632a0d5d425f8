package locks

import (
	"cmp"
	"strings"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// UnownedWait is how long a waiting claim with a ref keeps its place without a connection.
const UnownedWait = 30 * time.Second

// AcquireAs is an [Acquire] whose claim outlives its connection: a grant until its lease ends, and a
// place in the queue for [UnownedWait]. A later AcquireAs with the same key, mode and ref takes it over,
// token or place included. While the first connection lasts, the second queues like any other, and
// takes over if the first then goes.
type AcquireAs struct {
	Acquire
	Ref string
}

// Fields implements [codec.Value].
func (a *AcquireAs) Fields(c *codec.Codec) {
	a.Acquire.Fields(c)
	codec.String(c, &a.Ref)
}

// Apply implements [op.Op].
func (a *AcquireAs) Apply(s *State, tx *op.Tx) (Grant, error) {
	if a.Ref == "" || tx.Conn == 0 || !a.valid(tx) {
		return Grant{}, ErrInvalid
	}
	l, _ := s.locks.Get(a.Key)
	c, found := s.withRef(a.Key, a.Ref, func(c *claim) bool { return c.unowned() && c.mode == a.Mode && !c.lapsed(tx) })
	switch {
	case !found || l.limit != a.Limit || a.WaitMode == Enqueue && s.enqueued(tx, a.Key):
		return a.claim(s, tx, a.Ref)
	case !c.granted() && a.WaitMode == Try:
		return Grant{}, ErrBusy
	}
	return s.adopt(tx, c, &claim{conn: tx.Conn, request: a.Request, lease: a.Lease}, a.WaitMode == Enqueue).grant(), nil
}

// CollectAs is a [Collect] that also takes over a claim that another connection left under the ref.
type CollectAs struct {
	Collect
	Ref string
}

// Fields implements [codec.Value].
func (w *CollectAs) Fields(c *codec.Codec) {
	w.Collect.Fields(c)
	codec.String(c, &w.Ref)
}

// Apply implements [op.Op].
func (w *CollectAs) Apply(s *State, tx *op.Tx) (Grant, error) {
	c, found := s.withRef(w.Key, w.Ref, func(c *claim) bool { return c.unowned() && !c.lapsed(tx) })
	if found && tx.Conn != 0 && !s.enqueued(tx, w.Key) {
		s.adopt(tx, c, &claim{conn: tx.Conn, request: w.Request, lease: c.lease}, true)
	}
	return w.Collect.Apply(s, tx)
}

func (c *claim) unowned() bool { return c.ref != "" && c.conn == 0 }

func byKeyAndRef(a, b *claim) bool {
	return cmp.Or(strings.Compare(a.key, b.key), strings.Compare(a.ref, b.ref), cmp.Compare(a.ticket, b.ticket)) < 0
}

// maxClaimsPerRef bounds a search. A ref stands for one client, which has one claim on a key, or two while it moves.
const maxClaimsPerRef = 8

// withRef returns the oldest claim with the given key and ref that is wanted.
func (s *State) withRef(key, ref string, wanted func(*claim) bool) (*claim, bool) {
	seen := 0
	for c := range s.byRef.Range(&claim{key: key, ref: ref}, func(c *claim) bool { return c.key == key && c.ref == ref && seen < maxClaimsPerRef }) {
		if wanted(c) {
			return c, true
		}
		seen++
	}
	return nil, false
}

// adopt gives an unowned claim the connection, request and lease of another.
func (s *State) adopt(tx *op.Tx, c, owner *claim, enqueued bool) *claim {
	return s.amend(c, func(c *claim) {
		c.conn, c.request, c.lease, c.deadline = owner.conn, owner.request, owner.lease, 0
		if c.granted() {
			c.startLease(tx)
		}
		if enqueued {
			s.enter(c)
		}
	})
}

// detach parts a claim that has a ref from its connection. If its client is already back
// and waiting behind it, the two become one.
func (s *State) detach(tx *op.Tx, c *claim) {
	if c.phase != direct {
		s.entries.Delete(entry{conn: c.conn, key: c.key})
	}
	c = s.amend(c, func(c *claim) {
		c.conn, c.request, c.phase = 0, 0, direct
		if !c.granted() {
			c.deadline = tx.Elapsed.Add(UnownedWait)
		}
	})
	heir, found := s.withRef(c.key, c.ref, func(other *claim) bool {
		return other.ticket > c.ticket && other.mode == c.mode && !other.granted() && !other.unowned() && !s.departing(other)
	})
	if !found || c.lapsed(tx) {
		return
	}
	l, _ := s.locks.Get(c.key)
	s.remove(tx, &l, heir, abandoned)
	c = s.adopt(tx, c, heir, heir.phase != direct)
	if c.granted() && c.phase == direct {
		tx.Send(c.conn, Granted{Request: c.request, Grant: c.grant()})
	}
	s.grantWaiting(tx, c.key, l)
}

// expireUnowned takes out of their queues the claims that nobody came back for.
func (s *State) expireUnowned(tx *op.Tx) {
	for !tx.Exhausted() {
		first, found := s.unowned.Min()
		if !found || first.deadline > tx.Elapsed {
			return
		}
		tx.Spend(1)
		s.end(tx, first, abandoned)
	}
}

// refClaim is the record of a claim that has a ref.
type refClaim struct{ *claim }

func (r refClaim) Fields(c *codec.Codec) {
	r.claim.Fields(c)
	codec.String(c, &r.ref)
}
