// Package locks holds locks, semaphores, read-write locks and elections. All are
// one thing: a key with holders, each under a lease, and a queue.
//
// A request becomes a claim, which waits in its key's queue until it is granted
// and ends when it is released or lost. After every command and every Advance:
//
//   - a key has no more holders than its limit, and a writer holds it alone;
//   - claims are granted in the order they arrived, and the first that still
//     waits does not fit beside the holders;
//   - each grant has a fence above that of every earlier grant.
package locks

import (
	"slices"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
	"trivet/fsm/signals"
)

// Commands lists what the log may ask of this state.
var Commands = []op.Definition[State]{
	op.Define(1, (*Acquire).Apply, op.Traits{Grows: true, Binds: true}),
	op.Define(2, (*Release).Apply, op.Traits{}),
	op.Define(3, (*Renew).Apply, op.Traits{}),
	op.Define(4, (*Collect).Apply, op.Traits{}),
	op.Define(5, (*Withdraw).Apply, op.Traits{}),
	op.Define(6, (*Abandon).Apply, op.Traits{}),
	op.Define(7, (*Revoke).Apply, op.Traits{}),
	op.Define(8, (*Observe).Apply, op.Traits{Binds: true}),
}

// Kinds of snapshot record.
const (
	recordTickets = iota + 1
	recordLock
	recordClaim
	recordEntry
)

// maxExpiriesPerEntry bounds the work of one Advance, for leases and for idle keys.
const maxExpiriesPerEntry = 4096

// State is the replicated state of this package.
type State struct {
	signals     *signals.State
	jobListener JobListener
	tickets     tickets

	locks   ordered.Map[string, lock]
	idle    ordered.Set[ordered.Expiry] // the locks with no claim, by when they are forgotten
	queue   ordered.Set[*claim]         // waiting, by key and ticket
	holders ordered.Set[*claim]         // granted, by key and fence
	leases  ordered.Set[*claim]         // granted, by deadline
	byConn  ordered.Set[*claim]         // all that have a connection, by it and its request
	entries ordered.Set[entry]
}

// tickets numbers claims in the order of their arrival.
type tickets struct{ last uint64 }

func (t *tickets) Fields(c *codec.Codec) { codec.Uint(c, &t.last) }

// New returns empty state that tells watchers and observers through hub.
func New(hub *signals.State) *State {
	return &State{
		signals: hub,
		locks:   ordered.NewMap[string, lock](),
		idle:    ordered.NewExpiries(),
		queue:   ordered.NewSet(byKeyAndTicket),
		holders: ordered.NewSet(byKeyAndFence),
		leases:  ordered.NewSet(byDeadline),
		byConn:  ordered.NewSet(byConnAndRequest),
		entries: ordered.NewSet(byConnAndKey),
	}
}

// Clone returns a copy that later commands leave alone. It has no job listener yet.
func (s *State) Clone(hub *signals.State) *State {
	return &State{
		signals: hub,
		tickets: s.tickets,
		locks:   s.locks.Clone(),
		idle:    s.idle.Clone(),
		queue:   s.queue.Clone(),
		holders: s.holders.Clone(),
		leases:  s.leases.Clone(),
		byConn:  s.byConn.Clone(),
		entries: s.entries.Clone(),
	}
}

// Advance implements [op.Part].
func (s *State) Advance(tx *op.Tx) {
	for range maxExpiriesPerEntry {
		first, found := s.leases.Min()
		if !found || !first.lapsed(tx) {
			break
		}
		s.end(tx, first, lost)
	}
	for range maxExpiriesPerEntry {
		first, found := s.idle.Min()
		if !found || first.At > tx.Elapsed {
			break
		}
		s.idle.Delete(first)
		s.locks.Delete(first.Name)
	}
}

// Next implements [op.Part].
func (s *State) Next() op.Deadlines {
	next := op.NoDeadlines()
	if first, found := s.leases.Min(); found {
		next.Elapsed = first.deadline
	}
	if first, found := s.idle.Min(); found {
		next.Elapsed = min(next.Elapsed, first.At)
	}
	return next
}

// Drop implements [op.Part].
func (s *State) Drop(tx *op.Tx, gone op.Span, how op.Departure) {
	claims := slices.Collect(s.byConn.Range(&claim{conn: gone.First}, func(c *claim) bool { return gone.Contains(c.conn) }))
	// Remove all the claims before granting any key, or it might pass to a connection that has also gone.
	for _, c := range claims {
		if !c.granted() || how == op.ReleaseGrants {
			l, _ := s.locks.Get(c.key)
			s.remove(tx, &l, c, lost)
			s.locks.Set(c.key, l)
		}
	}
	s.dropEntries(gone)
	for _, c := range claims {
		if !c.granted() || how == op.ReleaseGrants {
			l, _ := s.locks.Get(c.key)
			s.grantWaiting(tx, c.key, l)
		}
	}
}

// Save implements [op.Part].
func (s *State) Save(put op.SaveFunc) {
	put(recordTickets, &s.tickets)
	var record lockRecord
	for record.key, record.lock = range s.locks.Scan {
		put(recordLock, &record)
	}
	for _, claims := range []ordered.Set[*claim]{s.holders, s.queue} {
		for c := range claims.All() {
			put(recordClaim, c)
		}
	}
	for e := range s.entries.All() {
		put(recordEntry, &e)
	}
}

// Load implements [op.Part].
func (s *State) Load(kind uint8, record []byte) error {
	switch kind {
	case recordTickets:
		return codec.Decode(record, &s.tickets)
	case recordLock:
		var r lockRecord
		err := codec.Decode(record, &r)
		s.store(r.key, r.lock)
		return err
	case recordClaim:
		c := new(claim)
		err := codec.Decode(record, c)
		s.index(c)
		return err
	case recordEntry:
		var e entry
		err := codec.Decode(record, &e)
		s.entries.Set(e)
		return err
	default:
		return op.ErrUnknownRecord
	}
}
