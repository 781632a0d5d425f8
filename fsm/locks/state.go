// Package locks holds locks, semaphores, read-write locks and elections. All are
// one thing: a key with holders, each under a lease, and a queue.
//
// A request becomes a claim, which waits in its key's queue until it is granted
// and ends when it is released or lost. After every command and every Advance:
//
//   - a key has no more holders than its limit, and a writer holds it alone;
//   - claims are granted in the order they arrived, and the first that still
//     waits does not fit beside the holders, unless its key is in the backlog;
//   - each grant has a fence above that of every earlier grant.
package locks

import (
	"math"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
	"trivet/fsm/signals"
)

// Commands lists what the log may ask of this state.
var Commands = []op.Definition[State]{
	op.Define(1, (*Acquire).Apply, op.Traits{Grows: true, Binds: true}),
	op.Define(2, (*Release).Apply, op.Traits{}),
	op.Define(3, (*Renew).Apply, op.Traits{Repeatable: true}),
	op.Define(4, (*Collect).Apply, op.Traits{}),
	op.Define(5, (*Withdraw).Apply, op.Traits{}),
	op.Define(6, (*Abandon).Apply, op.Traits{}),
	op.Define(7, (*Revoke).Apply, op.Traits{}),
	op.Define(8, (*Observe).Apply, op.Traits{Binds: true}),
	op.Define(9, (*RevokeAll).Apply, op.Traits{Level: op.ResilienceLevel}),
	op.Define(10, (*AcquireAs).Apply, op.Traits{Grows: true, Binds: true, Level: op.ResilienceLevel}),
	op.Define(11, (*CollectAs).Apply, op.Traits{Binds: true, Level: op.ResilienceLevel}),
}

// Kinds of snapshot record.
const (
	recordTickets = iota + 1
	recordLock
	recordClaim
	recordEntry
	recordUntypedLock
	recordNamedClaim
	recordDeparture
	recordBacklog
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

	byRef    ordered.Set[*claim] // all that have a ref, by key and ref
	detached ordered.Set[*claim] // waiting with a ref and no connection, by deadline

	// Work that an entry had no time for, and that Advance goes on with.
	departures ordered.Map[op.Conn, departure]
	backlog    ordered.Map[string, struct{}] // keys whose first waiter may fit
}

// tickets numbers claims in the order of their arrival.
type tickets struct{ last uint64 }

func (t *tickets) Fields(c *codec.Codec) { codec.Uint(c, &t.last) }

// New returns empty state that tells watchers and observers through hub.
func New(hub *signals.State) *State {
	return &State{
		signals:  hub,
		locks:    ordered.NewMap[string, lock](),
		idle:     ordered.NewExpiries(),
		queue:    ordered.NewSet(byKeyAndTicket),
		holders:  ordered.NewSet(byKeyAndFence),
		leases:   ordered.NewSet(byDeadline),
		byConn:   ordered.NewSet(byConnAndRequest),
		entries:  ordered.NewSet(byConnAndKey),
		byRef:    ordered.NewSet(byKeyAndRef),
		detached: ordered.NewSet(byDeadline),

		departures: ordered.NewMap[op.Conn, departure](),
		backlog:    ordered.NewMap[string, struct{}](),
	}
}

// Clone returns a copy that later commands leave alone. It has no job listener yet.
func (s *State) Clone(hub *signals.State) *State {
	return &State{
		signals:  hub,
		tickets:  s.tickets,
		locks:    s.locks.Clone(),
		idle:     s.idle.Clone(),
		queue:    s.queue.Clone(),
		holders:  s.holders.Clone(),
		leases:   s.leases.Clone(),
		byConn:   s.byConn.Clone(),
		entries:  s.entries.Clone(),
		byRef:    s.byRef.Clone(),
		detached: s.detached.Clone(),

		departures: s.departures.Clone(),
		backlog:    s.backlog.Clone(),
	}
}

// Advance implements [op.Part].
func (s *State) Advance(tx *op.Tx) {
	for range maxExpiriesPerEntry {
		first, found := s.leases.Min()
		if !found || !first.lapsed(tx) || tx.Exhausted() {
			break
		}
		tx.Spend(1)
		s.end(tx, first, lost)
	}
	s.expireDetached(tx)
	s.finishDepartures(tx, op.Span{Last: math.MaxUint64})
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
	if first, found := s.detached.Min(); found {
		next.Elapsed = min(next.Elapsed, first.deadline)
	}
	if s.departures.Len() > 0 || s.backlog.Len() > 0 {
		next.Elapsed = 0
	}
	return next
}

// Save implements [op.Part].
func (s *State) Save(put op.SaveFunc) {
	put(recordTickets, &s.tickets)
	var record lockRecord
	for record.key, record.lock = range s.locks.Scan {
		if record.untyped {
			put(recordUntypedLock, &record)
		} else {
			put(recordLock, &record)
		}
	}
	for _, claims := range []ordered.Set[*claim]{s.holders, s.queue} {
		for c := range claims.All() {
			if c.ref != "" || c.owner != (Owner{}) {
				put(recordNamedClaim, namedClaim{c})
			} else {
				put(recordClaim, c)
			}
		}
	}
	for e := range s.entries.All() {
		put(recordEntry, &e)
	}
	for _, d := range s.departures.Scan {
		put(recordDeparture, &d)
	}
	for key := range s.backlog.Scan {
		put(recordBacklog, &backlogRecord{key})
	}
}

// Load implements [op.Part].
func (s *State) Load(kind uint8, record []byte) error {
	switch kind {
	case recordTickets:
		return codec.Decode(record, &s.tickets)
	case recordLock, recordUntypedLock:
		r := lockRecord{lock: lock{untyped: kind == recordUntypedLock}}
		err := codec.Decode(record, &r)
		s.store(r.key, r.lock)
		return err
	case recordClaim:
		c := new(claim)
		err := codec.Decode(record, c)
		s.index(c)
		return err
	case recordNamedClaim:
		c := new(claim)
		err := codec.Decode(record, namedClaim{c})
		s.index(c)
		return err
	case recordDeparture:
		var d departure
		err := codec.Decode(record, &d)
		s.departures.Set(d.conn, d)
		return err
	case recordBacklog:
		var r backlogRecord
		err := codec.Decode(record, &r)
		s.backlog.Set(r.key, struct{}{})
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
