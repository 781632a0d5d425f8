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
	fetched := s.delivered.Range(&Reservation{conn: gone.First}, func(r *Reservation) bool { return gone.Contains(r.conn) })
	for _, r := range slices.Collect(fetched) {
		s.delivered.Delete(r)
	}
}

// DoubtDeliveries follows a [Fetch] whose outcome its node did not learn in time. If it never
// does, it cannot hand the job back. The connection's jobs then fare as those of a lost node.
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
