// Package proxied holds the connections that a proxy can move between nodes.
//
// Such a connection keeps one [op.Conn] for life, so its locks, waits and
// subscriptions need not move with it. The state says which link between a proxy
// and a node carries it now, and counts what the log has done for it. Results and
// events are not stored: every replica sees them as it applies the log, and the
// counts tell a replica whether it has seen them all.
//
// After every command:
//
//   - only the attachment with a connection's highest epoch may act for it;
//   - a connection whose link has ended is resumed within [Grace], or dropped.
package proxied

import (
	"cmp"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// Grace is how long a connection outlives its link. Clients give up after as long.
const Grace = 5 * time.Second

// maxExpiriesPerEntry bounds the work of one Expire.
const maxExpiriesPerEntry = 512

// Commands lists what the log may ask of this state.
var Commands = []op.Definition[State]{
	// Open does not count as growth: a worker must be able to connect and work a backlog off.
	op.Define(1, (*Open).Apply, op.Traits{Level: op.ResilienceLevel}),
	op.Define(2, (*Resume).Apply, op.Traits{Level: op.ResilienceLevel}),
	op.Define(3, (*Forget).Apply, op.Traits{Level: op.ResilienceLevel}),
}

// Kinds of snapshot record.
const (
	recordCounter = iota + 1
	recordConn
	recordLostLink
)

// Progress counts what the log has done for a connection.
type Progress struct {
	// Position names the latest request that reached the log, by where it ends in the client's input.
	Position uint64
	Steps    uint64 // the commands and answers of that request
	Pushes   uint64 // all other events
}

type conn struct {
	Ticket
	Progress
	link  op.Conn
	epoch uint64
}

func (c *conn) Fields(to *codec.Codec) {
	c.Ticket.Fields(to)
	codec.Uint(to, &c.Position)
	codec.Uint(to, &c.Steps)
	codec.Uint(to, &c.Pushes)
	codec.Uint(to, &c.link)
	codec.Uint(to, &c.epoch)
}

// carried says that a link carries a connection.
type carried struct{ link, conn op.Conn }

func byLink(a, b carried) bool {
	return cmp.Or(cmp.Compare(a.link, b.link), cmp.Compare(a.conn, b.conn)) < 0
}

// lostLink is a link that has ended, and when the connections still on it end too.
type lostLink struct {
	until op.Elapsed
	link  op.Conn
}

func (l *lostLink) Fields(c *codec.Codec) {
	codec.Int(c, &l.until)
	codec.Uint(c, &l.link)
}

func byDeadline(a, b lostLink) bool {
	return cmp.Or(cmp.Compare(a.until, b.until), cmp.Compare(a.link, b.link)) < 0
}

type counter struct{ last uint64 }

func (n *counter) Fields(c *codec.Codec) { codec.Uint(c, &n.last) }

// State is the replicated state of this package.
type State struct {
	opened    counter
	conns     ordered.Map[op.Conn, conn]
	byLink    ordered.Set[carried]
	lostLinks ordered.Set[lostLink]
}

// New returns empty state.
func New() *State {
	return &State{conns: ordered.NewMap[op.Conn, conn](), byLink: ordered.NewSet(byLink), lostLinks: ordered.NewSet(byDeadline)}
}

// Clone returns a copy that later commands leave alone.
func (s *State) Clone() *State {
	return &State{opened: s.opened, conns: s.conns.Clone(), byLink: s.byLink.Clone(), lostLinks: s.lostLinks.Clone()}
}

// Len returns the number of connections.
func (s *State) Len() int { return s.conns.Len() }

// Carries reports whether the attachment with this epoch may act for a connection.
func (s *State) Carries(id op.Conn, epoch uint64) bool {
	c, found := s.conns.Get(id)
	return found && c.epoch == epoch
}

func (s *State) add(c conn) {
	s.conns.Set(c.Conn, c)
	s.byLink.Set(carried{c.link, c.Conn})
}

func (s *State) remove(id op.Conn) {
	c, found := s.conns.Delete(id)
	if found {
		s.byLink.Delete(carried{c.link, id})
	}
}

// Advance implements [op.Part]. What falls due here concerns all parts, so the machine calls [State.Expire] itself.
func (*State) Advance(*op.Tx) {}

// Expire forgets connections that nobody resumed in time, and returns them for the other parts to drop.
func (s *State) Expire(tx *op.Tx) (gone []op.Conn) {
	for range maxExpiriesPerEntry {
		lost, found := s.lostLinks.Min()
		if !found || lost.until > tx.Elapsed {
			break
		}
		if first, found := s.byLink.Seek(carried{link: lost.link}); found && first.link == lost.link {
			s.remove(first.conn)
			gone = append(gone, first.conn)
		} else {
			s.lostLinks.Delete(lost)
		}
	}
	return gone
}

// Next implements [op.Part].
func (s *State) Next() op.Deadlines {
	next := op.NoDeadlines()
	if lost, found := s.lostLinks.Min(); found {
		next.Elapsed = lost.until
	}
	return next
}

// Drop implements [op.Part]. A link is a connection of its node, so it ends like any other.
func (s *State) Drop(tx *op.Tx, gone op.Span, _ op.Departure) {
	for from := gone.First; ; {
		first, found := s.byLink.Seek(carried{link: from})
		if !found || !gone.Contains(first.link) {
			return
		}
		s.lostLinks.Set(lostLink{until: tx.Elapsed.Add(Grace), link: first.link})
		if first.link == gone.Last {
			return
		}
		from = first.link + 1
	}
}

// Save implements [op.Part]. It writes nothing until a proxy has been used, so older builds can read the snapshot.
func (s *State) Save(put op.SaveFunc) {
	if s.opened.last > 0 {
		put(recordCounter, &s.opened)
	}
	for _, c := range s.conns.Scan {
		put(recordConn, &c)
	}
	for lost := range s.lostLinks.All() {
		put(recordLostLink, &lost)
	}
}

// Load implements [op.Part].
func (s *State) Load(kind uint8, record []byte) error {
	switch kind {
	case recordCounter:
		return codec.Decode(record, &s.opened)
	case recordConn:
		var c conn
		err := codec.Decode(record, &c)
		s.add(c)
		return err
	case recordLostLink:
		var lost lostLink
		err := codec.Decode(record, &lost)
		s.lostLinks.Set(lost)
		return err
	default:
		return op.ErrUnknownRecord
	}
}
