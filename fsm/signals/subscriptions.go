package signals

import (
	"cmp"
	"errors"
	"iter"
	"strings"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

var (
	// ErrTooManySubscriptions means that the connection has all that it may.
	ErrTooManySubscriptions = errors.New("too many subscriptions")
	// ErrNoConnection refuses a command whose effect would have nowhere to go.
	ErrNoConnection = errors.New("needs a connection")
)

// Feed is a kind of event that can be subscribed to.
type Feed uint8

// The feeds. Only Leaders takes no patterns, and only Signals has groups.
const (
	Signals Feed = iota
	Changes
	Leaders
)

// Topic is what a subscription asks for.
type Topic struct {
	Feed    Feed
	Pattern string
	Group   string // members take turns; empty for a copy each
}

// Fields implements [codec.Value].
func (t *Topic) Fields(c *codec.Codec) {
	codec.Uint(c, &t.Feed)
	codec.String(c, &t.Pattern)
	codec.String(c, &t.Group)
}

func (t Topic) compare(other Topic) int {
	if t.Feed != other.Feed {
		return cmp.Compare(t.Feed, other.Feed)
	}
	return cmp.Or(strings.Compare(t.Pattern, other.Pattern), strings.Compare(t.Group, other.Group))
}

// ActiveTopic is a topic that has subscribers.
type ActiveTopic struct {
	Topic
	Members      int
	lastReceiver op.Conn // the member of a group that got the last signal
}

// Fields implements [codec.Value]. Members is counted again from the subscriptions.
func (a *ActiveTopic) Fields(c *codec.Codec) {
	a.Topic.Fields(c)
	codec.Uint(c, &a.lastReceiver)
}

// ActiveTopics yields the topics of one feed that have subscribers.
func (s *State) ActiveTopics(feed Feed) iter.Seq[ActiveTopic] {
	return s.topics.Range(ActiveTopic{Topic: Topic{Feed: feed}}, func(a ActiveTopic) bool { return a.Feed == feed })
}

type subscription struct {
	Topic
	conn op.Conn
}

func (sub *subscription) Fields(c *codec.Codec) {
	sub.Topic.Fields(c)
	codec.Uint(c, &sub.conn)
}

// Subscribe adds the sender to a topic. Twice is the same as once.
type Subscribe struct {
	Topic
	MaxSubscriptions int // of the connection, to all feeds; 0 for no limit
}

// Fields implements [codec.Value].
func (sub *Subscribe) Fields(c *codec.Codec) {
	sub.Topic.Fields(c)
	codec.Int(c, &sub.MaxSubscriptions)
}

// Apply implements [op.Op].
func (sub *Subscribe) Apply(s *State, tx *op.Tx) (op.None, error) {
	// A connection that was dropped with its node may be back. It has missed events, so its node closes it.
	if tx.Conn == 0 || s.hasDeparted(tx.Conn) {
		return op.None{}, ErrNoConnection
	}
	wanted := subscription{sub.Topic, tx.Conn}
	if _, found := s.byConn.Get(wanted); found {
		return op.None{}, nil
	}
	if count, _ := s.perConn.Get(tx.Conn); sub.MaxSubscriptions > 0 && count >= sub.MaxSubscriptions {
		return op.None{}, ErrTooManySubscriptions
	}
	s.add(wanted)
	return op.None{}, nil
}

// Unsubscribe takes the sender out of exactly one topic, if it is in it.
type Unsubscribe struct{ Topic }

// Apply implements [op.Op].
func (u *Unsubscribe) Apply(s *State, tx *op.Tx) (op.None, error) {
	if sub, found := s.byConn.Get(subscription{u.Topic, tx.Conn}); found {
		s.remove(sub)
	}
	return op.None{}, nil
}

func (s *State) add(sub subscription) {
	s.byTopic.Set(sub)
	s.byConn.Set(sub)
	s.count(sub, +1)
}

func (s *State) remove(sub subscription) {
	s.byTopic.Delete(sub)
	s.byConn.Delete(sub)
	s.count(sub, -1)
}

func (s *State) count(sub subscription, change int) {
	topic, _ := s.topics.Get(ActiveTopic{Topic: sub.Topic})
	topic.Topic = sub.Topic
	topic.Members += change
	if topic.Members > 0 {
		s.topics.Set(topic)
	} else {
		s.topics.Delete(topic)
	}
	if count, _ := s.perConn.Get(sub.conn); count+change > 0 {
		s.perConn.Set(sub.conn, count+change)
	} else {
		s.perConn.Delete(sub.conn)
	}
}

// members yields a topic's subscribers in order, from the connection first on, without those that have departed.
func (s *State) members(topic Topic, first op.Conn) iter.Seq[subscription] {
	return func(yield func(subscription) bool) {
		s.byTopic.Ascend(subscription{topic, first}, func(sub subscription) bool {
			return sub.Topic == topic && (s.hasDeparted(sub.conn) || yield(sub))
		})
	}
}

// Subscriptions returns how many there are, of all connections and to all feeds.
func (s *State) Subscriptions() int { return s.byConn.Len() }

// What a topic and a subscription take in memory beside their text, indexes included.
const topicBytes, subscriptionBytes = 140, 245

// Usage scans the state.
func (s *State) Usage() []op.Usage {
	usage := op.Usage{Kind: "subscriptions", Count: s.byConn.Len()}
	for topic := range s.topics.All() {
		usage.Bytes += int64(topicBytes + topic.Members*(subscriptionBytes+len(topic.Pattern)+len(topic.Group)))
	}
	return []op.Usage{usage}
}
