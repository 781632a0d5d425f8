package dflockd

import (
	"strings"

	"trivet/cluster"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/fsm/signals"
)

// topic reads the pattern and, for the one feed that has them, the group.
func (r *request) topic(feed signals.Feed) signals.Topic {
	topic := signals.Topic{Feed: feed, Pattern: r.key}
	if group := r.all(); feed == signals.Signals {
		topic.Group = strings.TrimSpace(group)
	}
	return topic
}

func parseSubscribe(feed signals.Feed) parser {
	return func(r *request) action {
		r.require(signals.ValidPattern(r.key), errKey)
		topic := r.topic(feed)
		return subscribe(topic, &signals.Subscribe{Topic: topic, MaxSubscriptions: r.cfg.MaxSubscriptions})
	}
}

func parseObserve(r *request) action {
	return subscribe(r.topic(signals.Leaders), &locks.Observe{Key: r.key, MaxSubscriptions: r.cfg.MaxSubscriptions})
}

// essentialSubscriptions is how many a connection may have even over the memory budget, so that a listener can reconnect.
const essentialSubscriptions = 16

func subscribe[S any](topic signals.Topic, command op.Op[S, op.None]) action {
	return action{command, func(s *session) error {
		subscription := registration{kind: subscribed, topic: topic}
		surplus := s.inbox.registrationCount() >= essentialSubscriptions && !s.inbox.registered(subscription)
		if surplus && !s.client.InDoubt() && s.node.Capacity().OverBudget {
			return cluster.ErrMemoryBudget
		}
		if _, err := commit(s.client, command); err != nil {
			if !s.inbox.registered(subscription) {
				s.waiter.UndoIfUnknown(err, &signals.Unsubscribe{Topic: topic})
			}
			return err
		}
		s.inbox.register(subscription)
		s.say(statusOK)
		return nil
	}}
}

func parseUnsubscribe(feed signals.Feed) parser {
	return func(r *request) action {
		unsubscribe := &signals.Unsubscribe{Topic: r.topic(feed)}
		return action{unsubscribe, func(s *session) error {
			if _, err := commit(s.client, unsubscribe); err != nil {
				return err
			}
			s.inbox.unregister(registration{kind: subscribed, topic: unsubscribe.Topic})
			s.say(statusOK)
			return nil
		}}
	}
}

func parsePublish(r *request) action {
	r.require(signals.ValidChannel(r.key), errKey)
	return counted(&signals.Publish{Channel: r.key, Payload: r.text()})
}
