package proxied

import (
	"errors"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

var (
	// ErrMoved refuses a command from a node that no longer carries the connection.
	ErrMoved = errors.New("the connection has moved to another node")
	// ErrNoLink refuses to put a connection on a link that no node has.
	ErrNoLink = errors.New("a proxied connection needs a link")
)

// Ticket lets its bearer resume a connection. The zero Ticket is none.
type Ticket struct {
	Conn   op.Conn
	Secret [2]uint64
}

// Fields implements [codec.Value].
func (t *Ticket) Fields(c *codec.Codec) {
	codec.Uint(c, &t.Conn)
	codec.Uint(c, &t.Secret[0])
	codec.Uint(c, &t.Secret[1])
}

// Place is where a connection is attached.
type Place struct {
	Link uint64 // the number by which the sending node knows its link to the proxy
	// Epoch is the proxy's count of the connection's moves. The proxy counts, and not the log,
	// because a node that it has left may yet commit its Resume after the next one did.
	Epoch uint64
}

// Fields implements [codec.Value].
func (p *Place) Fields(c *codec.Codec) {
	codec.Uint(c, &p.Link)
	codec.Uint(c, &p.Epoch)
}

func (p *Place) link(tx *op.Tx) (op.Conn, error) {
	if tx.Conn == 0 || tx.Conn.Proxied() {
		return 0, ErrNoLink
	}
	return tx.Conn.Session().Conn(p.Link), nil
}

// Open names a new connection.
type Open struct{ Place }

// Apply implements [op.Op].
func (o *Open) Apply(s *State, tx *op.Tx) (Ticket, error) {
	link, err := o.link(tx)
	if err != nil {
		return Ticket{}, err
	}
	s.opened.last++
	ticket := Ticket{Conn: op.ProxiedSession.Conn(s.opened.last), Secret: [2]uint64{tx.Random(), tx.Random()}}
	s.add(conn{Ticket: ticket, link: link, epoch: o.Epoch})
	return ticket, nil
}

// Resume moves a connection to the sender, and shuts out the node that had it.
// It answers with the event [Resumed], which has its place among the connection's other events.
type Resume struct {
	Ticket Ticket
	Place
}

// Fields implements [codec.Value].
func (r *Resume) Fields(c *codec.Codec) {
	r.Ticket.Fields(c)
	r.Place.Fields(c)
}

// Apply implements [op.Op].
func (r *Resume) Apply(s *State, tx *op.Tx) (op.None, error) {
	link, err := r.link(tx)
	if err != nil {
		return op.None{}, err
	}
	c, found := s.conns.Get(r.Ticket.Conn)
	switch {
	case !found || c.Ticket != r.Ticket:
		tx.Send(tx.Conn, Resumed{Verdict: Unknown})
	case r.Epoch <= c.epoch:
		tx.Send(tx.Conn, Resumed{Verdict: Overtaken})
	default:
		s.remove(c.Conn)
		c.link, c.epoch = link, r.Epoch
		s.add(c)
		tx.Send(tx.Conn, Resumed{Verdict: Attached, Conn: c.Conn})
	}
	return op.None{}, nil
}

// Forget is the last command of a connection. Whatever it held must have been dropped before.
type Forget struct {
	Conn  op.Conn
	Epoch uint64
}

// Fields implements [codec.Value].
func (f *Forget) Fields(c *codec.Codec) {
	codec.Uint(c, &f.Conn)
	codec.Uint(c, &f.Epoch)
}

// Apply implements [op.Op].
func (f *Forget) Apply(s *State, tx *op.Tx) (op.None, error) {
	if !s.Carries(f.Conn, f.Epoch) {
		return op.None{}, ErrMoved
	}
	s.remove(f.Conn)
	tx.Send(f.Conn, Forgotten{})
	return op.None{}, nil
}
