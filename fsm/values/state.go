// Package values holds counters, keys with values, lists and barriers, each in a
// space of names of its own.
//
// A list has items or blocked pops, never both; one with neither does not exist.
// A barrier exists only while a round is under way. A value past its deadline is
// missing to every command and read, whether or not Advance has reached it.
package values

import (
	"errors"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
	"trivet/fsm/signals"
)

var (
	// ErrInvalid means that a command's fields make no sense together.
	ErrInvalid = errors.New("invalid request")
	// ErrTooManyKeys means that there is no room for a new counter, value, list or barrier.
	ErrTooManyKeys = errors.New("too many keys")
)

// Commands lists what the log may ask of this state.
var Commands = []op.Definition[State]{
	op.Define(1, (*Count).Apply, op.Traits{Grows: true}),
	op.Define(2, (*Set).Apply, op.Traits{Grows: true}),
	op.Define(3, (*Swap).Apply, op.Traits{Grows: true}),
	op.Define(4, (*Delete).Apply, op.Traits{}),
	op.Define(5, (*Push).Apply, op.Traits{Grows: true}),
	op.Define(6, (*Pop).Apply, op.Traits{}),
	op.Define(7, (*Await).Apply, op.Traits{Binds: true}),
	op.Define(8, (*Restore).Apply, op.Traits{}),
	op.Define(9, (*Arrive).Apply, op.Traits{Binds: true}),
	op.Define(10, (*Withdraw).Apply, op.Traits{}),
	op.Define(11, (*Remove).Apply, op.Traits{Level: op.ResilienceLevel}),
	op.Define(12, (*SetCounterRetention).Apply, op.Traits{Level: op.ResilienceLevel}),
}

// Kinds of snapshot record.
const (
	recordSerial = iota + 1
	recordCounter
	recordValue
	recordList
	recordItem
	recordBarrier
	recordWaiter
	recordRetention
	recordRemovedList
)

// maxExpiriesPerEntry bounds the work of one Advance.
const maxExpiriesPerEntry = 4096

// State is the replicated state of this package.
type State struct {
	signals *signals.State
	serial  serial

	counters ordered.Map[string, Counter]
	values   ordered.Map[string, Value]
	expiries ordered.Set[ordered.Expiry] // of the values that have a TTL
	lists    ordered.Map[string, List]
	items    ordered.Set[item]
	barriers ordered.Map[string, Barrier]
	queues   ordered.Set[waiter] // by what they wait for, then in order of arrival
	byConn   ordered.Set[waiter]

	retention    retention
	idle         ordered.Set[ordered.Expiry]   // the counters that retention covers, by their last change
	removedLists ordered.Map[uint64, struct{}] // the ids of lists whose items Advance has yet to free
}

// serial numbers lists, rounds of barriers and waiters.
type serial struct{ last uint64 }

func (n *serial) Fields(c *codec.Codec) { codec.Uint(c, &n.last) }

func (n *serial) next() uint64 {
	n.last++
	return n.last
}

// New returns empty state that tells watchers through hub.
func New(hub *signals.State) *State {
	return &State{
		signals:  hub,
		counters: ordered.NewMap[string, Counter](),
		values:   ordered.NewMap[string, Value](),
		expiries: ordered.NewExpiries(),
		lists:    ordered.NewMap[string, List](),
		items:    ordered.NewSet(byListAndPosition),
		barriers: ordered.NewMap[string, Barrier](),
		queues:   ordered.NewSet(byQueueAndTicket),
		byConn:   ordered.NewSet(byConnAndRequest),

		idle:         ordered.NewExpiries(),
		removedLists: ordered.NewMap[uint64, struct{}](),
	}
}

// Clone returns a copy that later commands leave alone.
func (s *State) Clone(hub *signals.State) *State {
	return &State{
		signals:  hub,
		serial:   s.serial,
		counters: s.counters.Clone(),
		values:   s.values.Clone(),
		expiries: s.expiries.Clone(),
		lists:    s.lists.Clone(),
		items:    s.items.Clone(),
		barriers: s.barriers.Clone(),
		queues:   s.queues.Clone(),
		byConn:   s.byConn.Clone(),

		retention:    s.retention,
		idle:         s.idle.Clone(),
		removedLists: s.removedLists.Clone(),
	}
}

// Counts are the sizes of the state.
type Counts struct{ Counters, Values, Lists, Items, Barriers, Waiters int }

// Counts takes constant time.
func (s *State) Counts() Counts {
	return Counts{
		Counters: s.counters.Len(), Values: s.values.Len(), Lists: s.lists.Len(),
		Items: s.items.Len(), Barriers: s.barriers.Len(), Waiters: s.queues.Len(),
	}
}

// What each thing takes in memory beside its text, indexes included.
const counterBytes, valueBytes, listBytes, itemBytes, expiryBytes, waiterBytes = 80, 115, 110, 80, 45, 200

// Usage scans the state.
func (s *State) Usage() []op.Usage {
	keys := op.Usage{Kind: "keys", Count: s.values.Len(), Bytes: expiryBytes * int64(s.expiries.Len())}
	for key, value := range s.values.Scan {
		keys.Bytes += int64(valueBytes + len(key) + len(value.Text))
	}
	counters := op.Usage{Kind: "counters", Count: s.counters.Len(), Bytes: expiryBytes * int64(s.idle.Len())}
	for key := range s.counters.Scan {
		counters.Bytes += int64(counterBytes + len(key))
	}
	lists := op.Usage{Kind: "lists", Count: s.lists.Len()}
	for key, list := range s.lists.Scan {
		lists.Bytes += int64(listBytes+len(key)) + waiterBytes*list.Waiters
	}
	for it := range s.items.All() {
		lists.Bytes += int64(itemBytes + len(it.text))
	}
	barriers := op.Usage{Kind: "barriers", Count: s.barriers.Len()}
	for key, barrier := range s.barriers.Scan {
		barriers.Bytes += int64(listBytes+len(key)) + waiterBytes*barrier.Participants
	}
	return []op.Usage{keys, counters, lists, barriers}
}

// full reports whether a new key would pass maxKeys, of which 0 means no limit.
func (s *State) full(maxKeys int) bool {
	return maxKeys > 0 && s.counters.Len()+s.values.Len()+s.lists.Len()+s.barriers.Len() >= maxKeys
}

// Advance implements [op.Part].
func (s *State) Advance(tx *op.Tx) {
	for range maxExpiriesPerEntry {
		first, found := s.expiries.Min()
		if !found || first.At > tx.Elapsed {
			break
		}
		s.deleteValue(first.Name)
	}
	s.expireCounters(tx)
	s.indexCounters(tx)
	s.freeItems(tx)
}

// Next implements [op.Part].
func (s *State) Next() op.Deadlines {
	next := op.NoDeadlines()
	if first, found := s.expiries.Min(); found {
		next.Elapsed = first.At
	}
	if first, found := s.idle.Min(); found {
		next.Elapsed = min(next.Elapsed, first.At.Add(s.retention.idle))
	}
	if s.retention.indexing || s.removedLists.Len() > 0 {
		next.Elapsed = 0
	}
	return next
}

// Save implements [op.Part].
func (s *State) Save(put op.SaveFunc) {
	put(recordSerial, &s.serial)
	if s.retention.idle > 0 {
		put(recordRetention, &s.retention) // before the counters, which are indexed as they load
	}
	saveAll(put, recordCounter, s.counters)
	saveAll(put, recordValue, s.values)
	saveAll(put, recordList, s.lists)
	var it item
	for it = range s.items.All() {
		put(recordItem, &it)
	}
	saveAll(put, recordBarrier, s.barriers)
	for w := range s.queues.All() {
		put(recordWaiter, &w)
	}
	for id := range s.removedLists.Scan {
		put(recordRemovedList, &removedList{id})
	}
}

// Load implements [op.Part].
func (s *State) Load(kind uint8, record []byte) error {
	switch kind {
	case recordSerial:
		return codec.Decode(record, &s.serial)
	case recordCounter:
		return loadKeyed(record, func(key string, c Counter) {
			s.counters.Load(key, c)
			s.indexCounter(key, c)
		})
	case recordValue:
		return loadKeyed(record, s.storeValue)
	case recordList:
		return loadKeyed(record, s.storeList)
	case recordBarrier:
		return loadKeyed(record, func(key string, b Barrier) { s.barriers.Load(key, b) })
	case recordRetention:
		return codec.Decode(record, &s.retention)
	case recordRemovedList:
		var list removedList
		err := codec.Decode(record, &list)
		s.removedLists.Set(list.id, struct{}{})
		return err
	case recordItem:
		var it item
		err := codec.Decode(record, &it)
		s.items.Load(it)
		return err
	case recordWaiter:
		var w waiter
		err := codec.Decode(record, &w)
		s.index(w)
		return err
	default:
		return op.ErrUnknownRecord
	}
}

// stored is a pointer to a T that has a stored form.
type stored[T any] interface {
	*T
	codec.Value
}

// keyed is the record of one entry of a map.
type keyed[T any, P stored[T]] struct {
	key   string
	value T
}

func (k *keyed[T, P]) Fields(c *codec.Codec) {
	codec.String(c, &k.key)
	P(&k.value).Fields(c)
}

func saveAll[T any, P stored[T]](put op.SaveFunc, kind uint8, m ordered.Map[string, T]) {
	var record keyed[T, P]
	for record.key, record.value = range m.Scan {
		put(kind, &record)
	}
}

func loadKeyed[T any, P stored[T]](data []byte, store func(string, T)) error {
	var record keyed[T, P]
	if err := codec.Decode(data, &record); err != nil {
		return err
	}
	store(record.key, record.value)
	return nil
}
