package locks

import (
	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// phase is how far a claim has come in two-phase locking: enqueue, then collect.
type phase uint8

const (
	direct   phase = iota // it has no entry
	parked                // its client has no token yet, and is not waiting for one
	offered               // it was granted at once, so its client has the token
	orphaned              // offered, and its connection may be gone: the entry ends with it
)

// entry is a connection's handle on a claim that it has yet to collect. It
// outlives a claim that is lost, until it is collected or its connection goes.
type entry struct {
	conn            op.Conn
	key             string
	request, ticket uint64
}

func (e *entry) Fields(c *codec.Codec) {
	codec.Uint(c, &e.conn)
	codec.String(c, &e.key)
	codec.Uint(c, &e.request)
	codec.Uint(c, &e.ticket)
}

func byConnAndKey(a, b entry) bool { return a.conn < b.conn || a.conn == b.conn && a.key < b.key }

// enter makes the entry of a claim that is not yet indexed.
func (s *State) enter(c *claim) {
	c.phase = parked
	if c.granted() {
		c.phase = offered
	}
	s.entries.Set(entry{conn: c.conn, key: c.key, request: c.request, ticket: c.ticket})
}

func (s *State) claimOf(e entry) (*claim, bool) {
	return s.byConn.Get(&claim{conn: e.conn, request: e.request, ticket: e.ticket})
}

// enqueued reports whether the sender has an entry for the key whose claim still stands.
func (s *State) enqueued(tx *op.Tx, key string) bool {
	e, found := s.entries.Get(entry{conn: tx.Conn, key: key})
	if found {
		_, found = s.claimOf(e)
	}
	return found
}

// dropEntry ends the entry of a connection that has gone. If it was its node
// that fell silent it may be back, and if it has the token it may still collect.
func (s *State) dropEntry(e entry) {
	c, found := s.claimOf(e)
	if found && c.phase != parked {
		s.amend(c, func(c *claim) { c.phase = orphaned })
		return
	}
	s.entries.Delete(e)
	if found {
		s.amend(c, func(c *claim) { c.phase = direct })
	}
}

// Collect is the second phase of an Acquire with Enqueue, and ends its entry
// whatever it returns. A grant's lease starts afresh. A claim still in the queue
// goes on as if it had been made with Wait, or without that gives up its place.
type Collect struct {
	Key     string
	Wait    bool
	Request uint64 // as in Acquire
}

// Fields implements [codec.Value].
func (w *Collect) Fields(c *codec.Codec) {
	codec.String(c, &w.Key)
	codec.Bool(c, &w.Wait)
	codec.Uint(c, &w.Request)
}

// Apply implements [op.Op].
func (w *Collect) Apply(s *State, tx *op.Tx) (Grant, error) {
	e, found := s.entries.Delete(entry{conn: tx.Conn, key: w.Key})
	if !found {
		return Grant{}, ErrNotEnqueued
	}
	c, found := s.claimOf(e)
	switch {
	case !found:
		return Grant{}, ErrLeaseExpired
	case c.lapsed(tx):
		s.end(tx, c, lost)
		return Grant{}, ErrLeaseExpired
	case !c.granted() && !w.Wait:
		s.end(tx, c, abandoned)
		return Grant{}, ErrBusy
	}
	c = s.amend(c, func(c *claim) {
		// Abandoning this request must not take a key from a client that has its token.
		if c.phase == parked {
			c.request = w.Request
		}
		c.phase = direct
		if c.granted() {
			c.startLease(tx)
		}
	})
	if c.granted() {
		s.reportGrant(tx, c)
	}
	return c.grant(), nil
}
