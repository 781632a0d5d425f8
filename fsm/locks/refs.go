package locks

import (
	"cmp"
	"strings"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// DetachedWait is how long a waiting claim with a ref keeps its place without a connection.
const DetachedWait = 30 * time.Second

// Owner is where a claim came from, for display.
type Owner struct {
	Address string // of the client
	Node    string // that took the request
}

// Fields implements [codec.Value].
func (o *Owner) Fields(c *codec.Codec) {
	codec.String(c, &o.Address)
	codec.String(c, &o.Node)
}

// AcquireAs is an [Acquire] that says who asks.
//
// With a Ref, the claim outlives its connection: a grant until its lease ends, and a
// place in the queue for [DetachedWait]. A later AcquireAs with the same key, mode and ref takes it over,
// token or place included. While the first connection lasts, the second queues like any other, and
// takes over if the first then goes.
type AcquireAs struct {
	Acquire
	Owner Owner
	Ref   string // may be empty
}

// Fields implements [codec.Value].
func (a *AcquireAs) Fields(c *codec.Codec) {
	a.Acquire.Fields(c)
	a.Owner.Fields(c)
	codec.String(c, &a.Ref)
}

// Apply implements [op.Op].
func (a *AcquireAs) Apply(s *State, tx *op.Tx) (Grant, error) {
	if a.Ref == "" {
		return a.claim(s, tx, a.Owner, "")
	}
	if tx.Conn == 0 || !a.valid(tx) {
		return Grant{}, ErrInvalid
	}
	l, _ := s.locks.Get(a.Key)
	c, found := s.withRef(a.Key, a.Ref, func(c *claim) bool { return c.detached() && c.mode == a.Mode && !c.lapsed(tx) })
	switch {
	case !found || l.limit != a.Limit || a.WaitMode == Enqueue && s.enqueued(tx, a.Key):
		return a.claim(s, tx, a.Owner, a.Ref)
	case !c.granted() && a.WaitMode == Try:
		return Grant{}, ErrBusy
	}
	return s.adopt(tx, c, &claim{conn: tx.Conn, request: a.Request, lease: a.Lease, owner: a.Owner}, a.WaitMode == Enqueue).grant(), nil
}

// CollectAs is a [Collect] that also takes over a claim that another connection left under the ref.
type CollectAs struct {
	Collect
	Owner Owner
	Ref   string
}

// Fields implements [codec.Value].
func (w *CollectAs) Fields(c *codec.Codec) {
	w.Collect.Fields(c)
	w.Owner.Fields(c)
	codec.String(c, &w.Ref)
}

// Apply implements [op.Op].
func (w *CollectAs) Apply(s *State, tx *op.Tx) (Grant, error) {
	c, found := s.withRef(w.Key, w.Ref, func(c *claim) bool { return c.detached() && !c.lapsed(tx) })
	if found && tx.Conn != 0 && !s.enqueued(tx, w.Key) {
		s.adopt(tx, c, &claim{conn: tx.Conn, request: w.Request, lease: c.lease, owner: w.Owner}, true)
	}
	return w.Collect.Apply(s, tx)
}

// detached reports whether a claim has outlived its connection, and waits for its ref to come back.
func (c *claim) detached() bool { return c.ref != "" && c.conn == 0 }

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

// adopt gives a detached claim the connection, request, lease and owner of another.
func (s *State) adopt(tx *op.Tx, c, heir *claim, enqueued bool) *claim {
	return s.amend(c, func(c *claim) {
		c.conn, c.request, c.lease, c.owner, c.deadline = heir.conn, heir.request, heir.lease, heir.owner, 0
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
			c.deadline = tx.Elapsed.Add(DetachedWait)
		}
	})
	heir, found := s.withRef(c.key, c.ref, func(other *claim) bool {
		return other.ticket > c.ticket && other.mode == c.mode && !other.granted() && !other.detached() && !s.departing(other)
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

// expireDetached takes out of their queues the claims that nobody came back for.
func (s *State) expireDetached(tx *op.Tx) {
	for !tx.Exhausted() {
		first, found := s.detached.Min()
		if !found || first.deadline > tx.Elapsed {
			return
		}
		tx.Spend(1)
		s.end(tx, first, abandoned)
	}
}

// namedClaim is the record of a claim that has an owner or a ref.
type namedClaim struct{ *claim }

func (r namedClaim) Fields(c *codec.Codec) {
	r.claim.Fields(c)
	r.owner.Fields(c)
	codec.String(c, &r.ref)
}
