package dflockd

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/op"
	"trivet/fsm/values"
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
		return action{pop, func(s *session) error {
			item, err := s.take(pop)
			if err == nil {
				s.sayItem(item)
			}
			return err
		}}
	}
}

func parseAwait(end values.End) parser {
	return func(r *request) action {
		timeout := r.timeout()
		await := &values.Await{From: values.Pop{Key: r.key, End: end}, Wait: timeout > 0, Request: r.number, MaxKeys: r.cfg.MaxKeys}
		return action{await, func(s *session) error { return s.awaitItem(await, timeout) }}
	}
}

func (s *session) awaitItem(command *values.Await, timeout time.Duration) error {
	withdraw, sent := &values.Withdraw{Request: command.Request}, time.Now()
	s.inbox.begin(command.Request)
	defer s.inbox.finish()
	item, err := s.take(command)
	if errors.Is(err, errGone) {
		cluster.Post(s.client, withdraw)
	}
	if err != nil {
		s.undoIfUnknown(err, withdraw)
		return err
	}
	if item.Text == "" {
		event, err := wait[values.State]{timeout, values.ErrEmpty, withdraw, withdraw}.await(s, sent)
		popped, ok := event.(values.Popped)
		if !ok {
			return err
		}
		item = popped.Item
	}
	s.sayItem(item)
	return nil
}

// take commits a pop. It puts the item back if the client has left meanwhile, since a write to it would seem to succeed.
func (s *session) take(pop op.Op[values.State, values.Item]) (values.Item, error) {
	sent := time.Now()
	item, err := cluster.DoOrUndo(context.Background(), s.client, pop, restore)
	switch {
	case err != nil || !s.client.Overdue(sent) || !s.conn.HasHungUp():
		return item, err
	case item.Text == "": // it would have to wait
		return item, errGone
	}
	cluster.Post(s.client, restore(item))
	return values.Item{}, errGaveUp
}

// restore returns the command that undoes a pop, if the pop took anything.
func restore(item values.Item) op.Command {
	if item.Text == "" {
		return nil
	}
	return &values.Restore{Item: item}
}

func (s *session) sayItem(item values.Item) {
	s.undo = restore(item)
	s.say(statusOK, item.Text)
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
			if items = append(items, item); len(items) > maxItemsUnderLock {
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
