package values

import (
	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// waiter is a blocked pop or a participant of a barrier.
type waiter struct {
	queue     uint64 // the id of its list or round
	ticket    uint64
	conn      op.Conn
	request   uint64
	key       string
	end       End
	atBarrier bool
}

func (w *waiter) Fields(c *codec.Codec) {
	codec.Uint(c, &w.queue)
	codec.Uint(c, &w.ticket)
	codec.Uint(c, &w.conn)
	codec.Uint(c, &w.request)
	codec.String(c, &w.key)
	codec.Uint(c, &w.end)
	codec.Bool(c, &w.atBarrier)
}

func byQueueAndTicket(a, b waiter) bool {
	return a.queue < b.queue || a.queue == b.queue && a.ticket < b.ticket
}

func byConnAndRequest(a, b waiter) bool {
	if a.conn != b.conn {
		return a.conn < b.conn
	}
	return a.request < b.request || a.request == b.request && a.ticket < b.ticket
}

func (s *State) index(w waiter) {
	s.queues.Set(w)
	s.byConn.Set(w)
}

func (s *State) unindex(w waiter) {
	s.queues.Delete(w)
	s.byConn.Delete(w)
}

// leave ends a wait. A participant that leaves fails its round.
func (s *State) leave(tx *op.Tx, w waiter) {
	s.unindex(w)
	if w.atBarrier {
		s.endRound(tx, w.key, false)
		return
	}
	list := s.List(w.key)
	list.Waiters--
	s.storeList(w.key, list)
}

// Drop implements [op.Part].
func (s *State) Drop(tx *op.Tx, gone op.Span, _ op.Departure) {
	for {
		w, found := s.byConn.Seek(waiter{conn: gone.First})
		if !found || !gone.Contains(w.conn) {
			return
		}
		s.leave(tx, w)
	}
}

// Withdraw ends the sender's Await or Arrive. Its result is false if the request
// was not waiting: it was answered first, or dropped.
type Withdraw struct{ Request uint64 }

// Fields implements [codec.Value].
func (w *Withdraw) Fields(c *codec.Codec) { codec.Uint(c, &w.Request) }

// Apply implements [op.Op].
func (w *Withdraw) Apply(s *State, tx *op.Tx) (bool, error) {
	waiting, found := s.byConn.Seek(waiter{conn: tx.Conn, request: w.Request})
	if !found || waiting.conn != tx.Conn || waiting.request != w.Request {
		return false, nil
	}
	s.leave(tx, waiting)
	return true, nil
}
