package dflockd

import (
	"context"
	"iter"
	"slices"

	"trivet/fsm"
	"trivet/fsm/values"
	"trivet/transport/blocking"
)

// maxItemsUnderLock is the most that a range copies while it holds up the apply loop. A longer one is streamed from a clone.
const maxItemsUnderLock = 64

func lookUpLength(s *session, m *fsm.Machine) error {
	s.sayNumber(m.Values.List(s.request.key).Len)
	return nil
}

func parsePush(end values.End) parser {
	return func(r *request) action {
		item := values.Item{Key: r.key, End: end, Text: r.text()}
		return counted(&values.Push{Item: item, MaxKeys: r.cfg.MaxKeys, MaxLen: r.cfg.MaxListLen})
	}
}

func parsePop(end values.End) parser {
	return func(r *request) action {
		r.all()
		pop := &values.Pop{Key: r.key, End: end}
		return action{pop, func(s *session) error { return s.sayItem(s.waiter.Pop(pop)) }}
	}
}

func parseAwait(end values.End) parser {
	return func(r *request) action {
		timeout := r.timeout()
		await := &values.Await{From: values.Pop{Key: r.key, End: end}, Wait: timeout > 0, Request: r.number, MaxKeys: r.cfg.MaxKeys}
		return action{await, func(s *session) error { return s.sayItem(s.waiter.AwaitItem(await, timeout)) }}
	}
}

// sayItem words the result of a pop.
func (s *session) sayItem(item values.Item, err error) error {
	if err == nil {
		s.undo = blocking.UndoPop(item)
		s.say(statusOK, item.Text)
	}
	return err
}

func parseRange(r *request) action {
	key, start, stop := r.key, r.integer(), r.integer()
	return action{run: func(s *session) error {
		var few []string
		var many iter.Seq[string]
		err := s.node.Read(context.Background(), func(m *fsm.Machine) {
			for item := range m.Values.Items(key, start, stop) {
				if len(few) == maxItemsUnderLock {
					many = m.Values.Clone(nil).Items(key, start, stop)
					return
				}
				few = append(few, item)
			}
		})
		if many == nil {
			many = slices.Values(few)
		}
		if err == nil {
			s.stream = func(out *jsonWriter) { writeArray(out, "", many) }
		}
		return err
	}}
}
