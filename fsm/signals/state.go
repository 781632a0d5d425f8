// Package signals holds subscriptions to signals, watches and elections, and
// turns what happens elsewhere in the state into events for their connections.
//
// Nothing that is sent is stored. Finding the receivers of an event costs a few
// lookups for each token of its name, however many other patterns there are.
package signals

import (
	"cmp"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// Commands lists what the log may ask of this state.
var Commands = []op.Definition[State]{
	op.Define(1, (*Subscribe).Apply, op.Traits{Binds: true}),
	op.Define(2, (*Unsubscribe).Apply, op.Traits{}),
	op.Define(3, (*Publish).Apply, op.Traits{}),
	op.Define(4, (*ConnCount).Apply, op.Traits{Binds: true}),
}

// Kinds of snapshot record.
const (
	recordTopic = iota + 1
	recordSubscription
	recordConnCount
	recordDeparted
)

// State is the replicated state of this package.
type State struct {
	topics     ordered.Set[ActiveTopic] // the topics that have members
	byTopic    ordered.Set[subscription]
	byConn     ordered.Set[subscription]
	perConn    ordered.Map[op.Conn, int] // how many subscriptions each has
	connCounts ordered.Map[op.Conn, ConnCount]
	// departed holds the connections that have gone, and whose subscriptions Advance has yet to remove. They are sent nothing.
	departed ordered.Map[op.Conn, struct{}]
}

// New returns empty state.
func New() *State {
	return &State{
		topics: ordered.NewSet(func(a, b ActiveTopic) bool { return a.compare(b.Topic) < 0 }),
		byTopic: ordered.NewSet(func(a, b subscription) bool {
			return cmp.Or(a.compare(b.Topic), cmp.Compare(a.conn, b.conn)) < 0
		}),
		byConn: ordered.NewSet(func(a, b subscription) bool {
			return a.conn < b.conn || a.conn == b.conn && a.compare(b.Topic) < 0
		}),
		perConn:    ordered.NewMap[op.Conn, int](),
		connCounts: ordered.NewMap[op.Conn, ConnCount](),
		departed:   ordered.NewMap[op.Conn, struct{}](),
	}
}

// Clone returns a copy that later commands leave alone.
func (s *State) Clone() *State {
	return &State{
		topics:     s.topics.Clone(),
		byTopic:    s.byTopic.Clone(),
		byConn:     s.byConn.Clone(),
		perConn:    s.perConn.Clone(),
		connCounts: s.connCounts.Clone(),
		departed:   s.departed.Clone(),
	}
}

// Save implements [op.Part].
func (s *State) Save(put op.SaveFunc) {
	for topic := range s.topics.All() {
		put(recordTopic, &topic)
	}
	for sub := range s.byTopic.All() {
		put(recordSubscription, &sub)
	}
	for conn, count := range s.connCounts.Scan {
		put(recordConnCount, &connCountRecord{conn, count})
	}
	for conn := range s.departed.Scan {
		put(recordDeparted, &departedRecord{conn})
	}
}

// Load implements [op.Part].
func (s *State) Load(kind uint8, record []byte) error {
	switch kind {
	case recordTopic:
		var topic ActiveTopic
		err := codec.Decode(record, &topic)
		s.topics.Set(topic)
		return err
	case recordSubscription:
		var sub subscription
		err := codec.Decode(record, &sub)
		s.add(sub)
		return err
	case recordConnCount:
		var count connCountRecord
		err := codec.Decode(record, &count)
		s.connCounts.Set(count.conn, count.ConnCount)
		return err
	case recordDeparted:
		var r departedRecord
		err := codec.Decode(record, &r)
		s.departed.Set(r.conn, struct{}{})
		return err
	default:
		return op.ErrUnknownRecord
	}
}
