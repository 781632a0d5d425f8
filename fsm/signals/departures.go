package signals

import (
	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// Drop implements [op.Part]. What does not fit the entry's allowance is left to Advance.
func (s *State) Drop(tx *op.Tx, gone op.Span, _ op.Departure) {
	var subscribers []op.Conn
	s.perConn.Ascend(gone.First, func(conn op.Conn, _ int) bool {
		if gone.Contains(conn) {
			subscribers = append(subscribers, conn)
		}
		return gone.Contains(conn)
	})
	for _, conn := range subscribers {
		if !s.unsubscribeAll(tx, conn) {
			s.departed.Set(conn, struct{}{})
		}
	}
	for _, conn := range s.connCounts.Keys() {
		if gone.Contains(conn) {
			s.connCounts.Delete(conn)
		}
	}
}

// Advance implements [op.Part].
func (s *State) Advance(tx *op.Tx) {
	for {
		conn, _, found := s.departed.Min()
		if !found || !s.unsubscribeAll(tx, conn) {
			return
		}
		s.departed.Delete(conn)
	}
}

// Next implements [op.Part].
func (s *State) Next() op.Deadlines {
	next := op.NoDeadlines()
	if s.departed.Len() > 0 {
		next.Elapsed = 0
	}
	return next
}

// unsubscribeAll reports whether the allowance was enough to remove all of a connection's subscriptions.
func (s *State) unsubscribeAll(tx *op.Tx, conn op.Conn) bool {
	for !tx.Exhausted() {
		sub, found := s.byConn.Seek(subscription{conn: conn})
		if !found || sub.conn != conn {
			return true
		}
		tx.Spend(1)
		s.remove(sub)
	}
	return false
}

func (s *State) hasDeparted(conn op.Conn) bool {
	_, found := s.departed.Get(conn)
	return found
}

type departedRecord struct{ conn op.Conn }

func (r *departedRecord) Fields(c *codec.Codec) { codec.Uint(c, &r.conn) }
