package values

import (
	"errors"
	"iter"
	"slices"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
	"trivet/fsm/signals"
)

var (
	// ErrCountMismatch means that a round for another number of participants is under way.
	ErrCountMismatch = errors.New("barrier has another count")
	// ErrRoundFailed means that a participant would not wait for the rest.
	ErrRoundFailed = errors.New("barrier not reached")
)

// Barrier is a round under way.
type Barrier struct {
	Count        int64
	Participants int64
	Changed      op.Elapsed

	id uint64
}

// Fields implements [codec.Value].
func (b *Barrier) Fields(c *codec.Codec) {
	codec.Int(c, &b.Count)
	codec.Int(c, &b.Participants)
	codec.Int(c, &b.Changed)
	codec.Uint(c, &b.id)
}

// Barriers yields rounds in the order of their keys.
func (s *State) Barriers(page ordered.Page) iter.Seq2[string, Barrier] {
	return ordered.Names(s.barriers, page)
}

// RoundEnded tells a participant that had to wait how its round ended.
type RoundEnded struct {
	Request uint64
	Passed  bool
}

// IsEvent implements [op.Event].
func (RoundEnded) IsEvent() {}

// IsAnswer implements [op.Answer].
func (RoundEnded) IsAnswer() {}

// Arrive joins a barrier's round, or begins one. Its result is true if that
// completes the round; otherwise a RoundEnded event follows. With ErrRoundFailed
// the round has ended for everyone.
type Arrive struct {
	Key     string
	Count   int64
	Wait    bool   // false fails a round that this arrival does not complete
	Request uint64 // as in Await
	MaxKeys int    // 0 for no limit
}

// Fields implements [codec.Value].
func (a *Arrive) Fields(c *codec.Codec) {
	codec.String(c, &a.Key)
	codec.Int(c, &a.Count)
	codec.Bool(c, &a.Wait)
	codec.Uint(c, &a.Request)
	codec.Int(c, &a.MaxKeys)
}

// Apply implements [op.Op].
func (a *Arrive) Apply(s *State, tx *op.Tx) (bool, error) {
	barrier, found := s.barriers.Get(a.Key)
	switch {
	case a.Count < 1:
		return false, ErrInvalid
	case found && barrier.Count != a.Count:
		return false, ErrCountMismatch
	case barrier.Participants+1 == a.Count:
		s.endRound(tx, a.Key, true)
		return true, nil
	case !a.Wait:
		s.endRound(tx, a.Key, false)
		return false, ErrRoundFailed
	case tx.Conn == 0:
		return false, signals.ErrNoConnection
	case !found && s.full(a.MaxKeys):
		return false, ErrTooManyKeys
	case !found:
		barrier = Barrier{Count: a.Count, id: s.serial.next()}
	}
	barrier.Participants++
	barrier.Changed = tx.Elapsed
	s.barriers.Set(a.Key, barrier)
	s.index(waiter{queue: barrier.id, ticket: s.serial.next(), conn: tx.Conn, request: a.Request, key: a.Key, atBarrier: true})
	return false, nil
}

func (s *State) endRound(tx *op.Tx, key string, passed bool) {
	barrier, found := s.barriers.Delete(key)
	if !found {
		return
	}
	participants := s.queues.Range(waiter{queue: barrier.id}, func(w waiter) bool { return w.queue == barrier.id })
	for _, w := range slices.Collect(participants) {
		s.unindex(w)
		tx.Send(w.conn, RoundEnded{Request: w.request, Passed: passed})
	}
}
