package locks

import (
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// Grace is added to every lease. A lease starts before its grant is committed,
// and must not look short to a client that counts from the reply.
const Grace = 50 * time.Millisecond

// Mode is what a claim wants of its key.
type Mode uint8

// Slot and Lead go together on one key, and so do Read and Write.
const (
	Slot  Mode = iota // one of a limited number of places; a lock has one
	Lead              // an election's slot: observers hear when it is granted and when it ends
	Read              // shared with other readers
	Write             // shared with no one
	Job               // the [JobListener]'s: shared with no one, on a key of any kind
)

// claim is a request for a key, waiting or granted. Once indexed it is replaced, never modified.
type claim struct {
	key     string
	ticket  uint64
	conn    op.Conn
	request uint64 // the connection's name for it
	mode    Mode
	phase   phase
	lease   time.Duration
	owner   Owner
	ref     string // lets a later connection take it over; see [AcquireAs]

	token    Token      // zero while it waits
	deadline op.Elapsed // of its lease, or of its place in the queue while it is detached
}

func (c *claim) Fields(to *codec.Codec) {
	codec.String(to, &c.key)
	codec.Uint(to, &c.ticket)
	codec.Uint(to, &c.conn)
	codec.Uint(to, &c.request)
	codec.Uint(to, &c.mode)
	codec.Uint(to, &c.phase)
	codec.Int(to, &c.lease)
	c.token.Fields(to)
	codec.Int(to, &c.deadline)
}

func (c *claim) granted() bool { return c.token.Fence != 0 }

func (c *claim) lapsed(tx *op.Tx) bool { return c.granted() && c.deadline <= tx.Elapsed }

func (c *claim) startLease(tx *op.Tx) { c.deadline = tx.Elapsed.Add(c.lease).Add(Grace) }

func (c *claim) grant() Grant { return Grant{Token: c.token, Lease: c.lease} }

func byKeyAndTicket(a, b *claim) bool {
	return a.key < b.key || a.ticket < b.ticket && a.key == b.key
}

func byKeyAndFence(a, b *claim) bool {
	return a.key < b.key || a.token.Fence < b.token.Fence && a.key == b.key
}

func byDeadline(a, b *claim) bool {
	return a.deadline < b.deadline || a.deadline == b.deadline && a.ticket < b.ticket
}

func byConnAndRequest(a, b *claim) bool {
	if a.conn != b.conn {
		return a.conn < b.conn
	}
	return a.request < b.request || a.request == b.request && a.ticket < b.ticket
}

func (s *State) index(c *claim) {
	if c.granted() {
		s.holders.Set(c)
		s.leases.Set(c)
	} else {
		s.queue.Set(c)
	}
	if c.conn != 0 {
		s.byConn.Set(c)
	}
	if c.ref != "" {
		s.byRef.Set(c)
	}
	if c.detached() && !c.granted() {
		s.detached.Set(c)
	}
}

func (s *State) unindex(c *claim) {
	if c.granted() {
		s.holders.Delete(c)
		s.leases.Delete(c)
	} else {
		s.queue.Delete(c)
	}
	if c.conn != 0 {
		s.byConn.Delete(c)
	}
	if c.ref != "" {
		s.byRef.Delete(c)
	}
	if c.detached() && !c.granted() {
		s.detached.Delete(c)
	}
}

// amend replaces a claim with a changed copy, which it returns.
func (s *State) amend(c *claim, change func(*claim)) *claim {
	amended := *c
	change(&amended)
	s.unindex(c)
	s.index(&amended)
	return &amended
}

// requested finds the claim that the sender made under a request number.
func (s *State) requested(tx *op.Tx, request uint64) (*claim, bool) {
	c, found := s.byConn.Seek(&claim{conn: tx.Conn, request: request})
	return c, found && c.conn == tx.Conn && c.request == request
}

// held finds a token's grant. If its lease is over and Advance has not yet ended it, held does.
func (s *State) held(tx *op.Tx, key string, token Token) (*claim, error) {
	c, found := s.holders.Get(&claim{key: key, token: token})
	switch {
	case !found || c.token != token:
		return nil, ErrNotHeld
	case c.ref == "" && s.departing(c):
		s.end(tx, c, lost)
		return nil, ErrNotHeld
	case c.lapsed(tx):
		s.end(tx, c, lost)
		return nil, ErrLeaseExpired
	default:
		return c, nil
	}
}
