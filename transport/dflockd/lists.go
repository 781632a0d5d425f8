package dflockd

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"

	"trivet/fsm"
	"trivet/fsm/values"
	"trivet/transport/blocking"
)

// maxItemsUnderLock is the most that a range may copy while it holds up the apply loop.
const maxItemsUnderLock = 1024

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
		items, err := s.readRange(key, start, stop)
		if err != nil {
			return err
		}
		return s.sayJSON(items)
	}}
}

func (s *session) readRange(key string, start, stop int64) ([]string, error) {
	items := []string{}
	err := s.node.Read(context.Background(), func(m *fsm.Machine) {
		for item := range m.Values.Items(key, start, stop) {
			items = append(items, item)
			if len(items) > maxItemsUnderLock {
				return
			}
		}
	})
	if err != nil || len(items) <= maxItemsUnderLock {
		return items, err
	}
	m, err := s.node.Frozen(context.Background())
	if err != nil {
		return nil, err
	}
	return slices.AppendSeq(items[:0], m.Values.Items(key, start, stop)), nil
}

func (s *session) sayJSON(value any) error {
	s.say(statusOK)
	line := bytes.NewBuffer(s.space())
	encoder := json.NewEncoder(line)
	encoder.SetEscapeHTML(false) // patterns are full of ">"
	err := encoder.Encode(value)
	s.reply = bytes.TrimSuffix(line.Bytes(), []byte("\n"))
	return err
}
