package locks

import (
	"slices"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// departure is a connection that has gone, and whose claims have yet to be dealt with.
// Until they are, those that it loses are neither granted nor renewed.
type departure struct {
	conn op.Conn
	how  op.Departure
	// lastTicket sets its claims apart from later ones, which it can make if its node was only silent.
	lastTicket uint64
}

func (d *departure) Fields(c *codec.Codec) {
	codec.Uint(c, &d.conn)
	codec.Uint(c, &d.how)
	codec.Uint(c, &d.lastTicket)
}

// affects reports whether the departure ends a claim of its connection, or detaches it if it has a ref.
func (d *departure) affects(c *claim) bool {
	return c.ticket <= d.lastTicket && (!c.granted() || d.how == op.ReleaseGrants || c.ref != "")
}

// departing reports whether a claim is only there because its connection's departure is unfinished.
func (s *State) departing(c *claim) bool {
	d, found := s.departures.Get(c.conn)
	return found && d.affects(c)
}

// Drop implements [op.Part]. What does not fit the entry's allowance is left to Advance.
func (s *State) Drop(tx *op.Tx, gone op.Span, how op.Departure) {
	if tx.Level < op.ResilienceLevel {
		s.dropAtOnce(tx, gone, how)
		return
	}
	for conn := s.nextConn(gone.First); conn != 0 && gone.Contains(conn); conn = s.nextConn(conn + 1) {
		d := departure{conn, how, s.tickets.last}
		if earlier, found := s.departures.Get(conn); found && earlier.how == op.ReleaseGrants {
			d.how = earlier.how
		}
		s.departures.Set(conn, d)
	}
	s.finishDepartures(tx, gone)
}

// nextConn returns the least connection from first on that has a claim or an entry, or 0.
func (s *State) nextConn(first op.Conn) op.Conn {
	e, hasEntry := s.entries.Seek(entry{conn: first})
	if c, found := s.byConn.Seek(&claim{conn: first}); found && (!hasEntry || c.conn < e.conn) {
		return c.conn
	}
	return e.conn
}

// finishDepartures works on the departures in a span, and then on the backlog, while the allowance lasts.
func (s *State) finishDepartures(tx *op.Tx, span op.Span) {
	for !tx.Exhausted() {
		var next *departure
		s.departures.Ascend(span.First, func(conn op.Conn, d departure) bool {
			if span.Contains(conn) {
				next = &d
			}
			return false
		})
		if next == nil {
			s.grantBacklog(tx)
			return
		}
		tx.Spend(1)
		if s.dropClaims(tx, *next) && s.dropEntries(tx, *next) {
			s.departures.Delete(next.conn)
		}
	}
}

// dropClaims reports whether it has dealt with all the claims that a departure affects.
func (s *State) dropClaims(tx *op.Tx, d departure) bool {
	var claims []*claim
	s.byConn.Ascend(&claim{conn: d.conn}, func(c *claim) bool {
		if c.conn == d.conn && d.affects(c) {
			claims = append(claims, c)
		}
		return c.conn == d.conn && len(claims) < op.MaxSteps
	})
	for _, c := range claims {
		if tx.Exhausted() {
			return false
		}
		tx.Spend(1)
		if c.ref != "" {
			s.detach(tx, c)
		} else {
			s.end(tx, c, lost)
		}
	}
	return len(claims) < op.MaxSteps
}

// dropEntries is dropClaims for two-phase entries.
func (s *State) dropEntries(tx *op.Tx, d departure) bool {
	var entries []entry
	s.entries.Ascend(entry{conn: d.conn}, func(e entry) bool {
		if e.conn != d.conn {
			return false
		}
		if c, found := s.claimOf(e); e.ticket <= d.lastTicket && (!found || c.phase != orphaned) {
			entries = append(entries, e)
		}
		return len(entries) < op.MaxSteps
	})
	for _, e := range entries {
		s.dropEntry(e)
	}
	tx.Spend(len(entries))
	return len(entries) < op.MaxSteps
}

// dropAtOnce is Drop below [op.ResilienceLevel].
func (s *State) dropAtOnce(tx *op.Tx, gone op.Span, how op.Departure) {
	claims := slices.Collect(s.byConn.Range(&claim{conn: gone.First}, func(c *claim) bool { return gone.Contains(c.conn) }))
	claims = slices.DeleteFunc(claims, func(c *claim) bool { return c.granted() && how != op.ReleaseGrants })
	// Remove all the claims before granting any key, or it might pass to a connection that has also gone.
	for _, c := range claims {
		l, _ := s.locks.Get(c.key)
		s.remove(tx, &l, c, lost)
		s.locks.Set(c.key, l)
	}
	for _, e := range slices.Collect(s.entries.Range(entry{conn: gone.First}, func(e entry) bool { return gone.Contains(e.conn) })) {
		s.dropEntry(e)
	}
	for _, c := range claims {
		l, _ := s.locks.Get(c.key)
		s.grantWaiting(tx, c.key, l)
	}
}
