package jobs

import (
	"cmp"
	"slices"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// This file is about reservations that go wrong between the cluster and the worker.
//
// A reservation is committed before its job is sent, so if the node dies the worker may never
// have got the job. From [op.ResilienceLevel] on, a reservation counts as delivered for as long as
// the connection that fetched it has not been lost. One from an earlier level or from an import
// has no connection, so it never counts as delivered.

func byConnAndID(a, b *Reservation) bool {
	return cmp.Or(cmp.Compare(a.conn, b.conn), cmp.Compare(a.Key.ID, b.Key.ID)) < 0
}

func (s *State) isDelivered(r *Reservation) bool {
	_, found := s.delivered.Get(r)
	return found
}

// doubtDeliveries notes that the jobs which some connections fetched may not have arrived.
func (s *State) doubtDeliveries(gone op.Span) {
	for _, r := range s.deliveredTo(gone) {
		s.delivered.Delete(r)
	}
}

func (s *State) deliveredTo(conns op.Span) []*Reservation {
	return slices.Collect(s.delivered.Range(&Reservation{conn: conns.First}, func(r *Reservation) bool { return conns.Contains(r.conn) }))
}

// ReturnUnseen follows a [Fetch] whose outcome its node did not learn in time, and may never learn if it
// catches up by a snapshot. It hands back whatever the connection has reserved and its node has not seen.
type ReturnUnseen struct {
	Seen []uint64 // the IDs of the reservations that the client was sent, and perhaps others
}

// Fields implements [codec.Value].
func (ru *ReturnUnseen) Fields(c *codec.Codec) { codec.Slice(c, &ru.Seen, codec.Uint) }

// Apply implements [op.Op].
func (ru *ReturnUnseen) Apply(s *State, tx *op.Tx) (op.None, error) {
	seen := slices.Sorted(slices.Values(ru.Seen))
	for _, r := range s.deliveredTo(op.Span{First: tx.Conn, Last: tx.Conn}) {
		if _, found := slices.BinarySearch(seen, r.Key.ID); !found {
			s.handBack(tx, r)
		}
	}
	return op.None{}, nil
}

// DoubtDeliveries takes the place of [ReturnUnseen] for a proxied connection, whose node does not
// know which jobs other nodes have sent it. The connection's jobs then fare as those of a lost node.
type DoubtDeliveries struct{}

// Fields implements [codec.Value].
func (*DoubtDeliveries) Fields(*codec.Codec) {}

// Apply implements [op.Op].
func (*DoubtDeliveries) Apply(s *State, tx *op.Tx) (op.None, error) {
	s.doubtDeliveries(op.Span{First: tx.Conn, Last: tx.Conn})
	return op.None{}, nil
}

// holder tells those who reserve jobs apart: workers by their wid, other clients by their connection.
type holder struct {
	wid  string
	conn op.Conn
}

func holderFor(wid string, conn op.Conn) holder {
	if wid != "" {
		return holder{wid: wid}
	}
	return holder{conn: conn}
}
