package signals

import (
	"slices"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// MaxPayloadBytes is room for any id that ztick's clients can set. A longer line could disconnect its listeners.
const MaxPayloadBytes = 8 << 10

// Signal is a message for the listeners of a channel.
type Signal struct{ Channel, Payload string }

// Change tells watchers that something happened to a key.
type Change struct {
	Cause Cause
	Key   string
}

// Cause is what happened to a watched key.
type Cause uint8

// The causes of a [Change].
const (
	Acquire Cause = iota
	Release
	Elect
	Resign
	Increment
	Decrement
	SetCounter
	SetValue
	SwapValue
	DeleteValue
	PushLeft
	PushRight
	PopLeft
	PopRight
	AwaitLeft
	AwaitRight
)

// Leadership tells observers that an election's leader came or went.
type Leadership struct {
	Turn Turn
	Key  string
}

// Turn is what happened in an election.
type Turn uint8

// The turns of a [Leadership].
const (
	Elected  Turn = iota
	Resigned      // in good order
	Failover      // the leader's lease or connection was lost
)

// IsEvent implements [op.Event].
func (Signal) IsEvent() {}

// IsEvent implements [op.Event].
func (Change) IsEvent() {}

// IsEvent implements [op.Event].
func (Leadership) IsEvent() {}

// Publish sends a signal. Its result is the number of copies.
type Publish struct{ Channel, Payload string }

// Fields implements [codec.Value].
func (p *Publish) Fields(c *codec.Codec) {
	codec.String(c, &p.Channel)
	codec.String(c, &p.Payload)
}

// Apply implements [op.Op].
func (p *Publish) Apply(s *State, tx *op.Tx) (int, error) { return s.Send(tx, Signal(*p)), nil }

// Send gives one copy of a signal to each connection that listens by itself and
// one to each group, and returns how many that makes.
func (s *State) Send(tx *op.Tx, signal Signal) int {
	receivers := s.receivers(tx, Signals, signal.Channel)
	sendAll(tx, receivers, signal)
	return len(receivers)
}

// Changed tells the watchers of a key, once each.
func (s *State) Changed(tx *op.Tx, cause Cause, key string) {
	if s.topics.Len() > 0 {
		sendAll(tx, s.receivers(tx, Changes, key), Change{cause, key})
	}
}

// NotifyObservers tells the observers of an election, other than the connection except.
func (s *State) NotifyObservers(tx *op.Tx, news Leadership, except op.Conn) {
	for observer := range s.members(Topic{Feed: Leaders, Pattern: news.Key}, 0) {
		if observer.conn != except {
			tx.Send(observer.conn, news)
		}
	}
}

func sendAll(tx *op.Tx, receivers []op.Conn, event op.Event) {
	for _, conn := range receivers {
		tx.Send(conn, event)
	}
}

// receivers lists a connection for each copy of an event, and moves each group's turn on.
func (s *State) receivers(tx *op.Tx, feed Feed, name string) []op.Conn {
	var alone, inTurn []op.Conn
	for _, topic := range s.match(nil, feed, "", name) {
		tx.Spend(1)
		if topic.Group != "" {
			if member, found := s.rotate(topic); found {
				inTurn = append(inTurn, member)
			}
			continue
		}
		for member := range s.members(topic.Topic, 0) {
			alone = append(alone, member.conn)
		}
	}
	slices.Sort(alone)
	return append(slices.Compact(alone), inTurn...)
}

// rotate returns the member of a group whose turn it is.
func (s *State) rotate(group ActiveTopic) (op.Conn, bool) {
	for _, first := range [...]op.Conn{group.lastReceiver + 1, 0} {
		for next := range s.members(group.Topic, first) {
			group.lastReceiver = next.conn
			s.topics.Set(group)
			return next.conn, true
		}
	}
	return 0, false
}

// FanOut estimates the work of one event with the given name, in events sent. It changes nothing.
func (s *State) FanOut(feed Feed, name string) (events int) {
	if feed == Leaders {
		observers, _ := s.topics.Get(ActiveTopic{Topic: Topic{Feed: feed, Pattern: name}})
		return observers.Members
	}
	for _, topic := range s.match(nil, feed, "", name) {
		events += op.EventsPerStep
		if topic.Group == "" {
			events += topic.Members
		}
	}
	return events
}
