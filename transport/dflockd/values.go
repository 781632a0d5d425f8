package dflockd

import (
	"context"
	"errors"
	"strings"

	"trivet/fsm"
	"trivet/fsm/op"
	"trivet/fsm/values"
)

var errNoValue = errors.New("key has no value")

// acknowledged is the action of a command whose reply is a bare ok.
func acknowledged[S, R any](command op.Op[S, R]) action {
	return action{command, func(s *session) error {
		s.say(statusOK)
		_, err := commit(s.client, command)
		return err
	}}
}

// counted is the action of a command whose reply is ok and a number.
func counted[S any, R int | int64](command op.Op[S, R]) action {
	return action{command, func(s *session) error {
		n, err := commit(s.client, command)
		s.say(statusOK)
		s.sayNumber(int64(n))
		return err
	}}
}

// parseLookup is for a verb that ignores its argument and reads one key, in constant time.
func parseLookup(lookUp func(s *session, m *fsm.Machine) error) parser {
	return parseBare(func(s *session) error {
		s.say(statusOK)
		var missing error
		if err := s.node.Read(context.Background(), func(m *fsm.Machine) { missing = lookUp(s, m) }); err != nil {
			return err
		}
		return missing
	})
}

func lookUpCounter(s *session, m *fsm.Machine) error {
	s.sayNumber(m.Values.Counter(s.request.key))
	return nil
}

func lookUpValue(s *session, m *fsm.Machine) error {
	value, found := m.Values.Value(s.request.key, m.Now().Elapsed)
	if !found {
		return errNoValue
	}
	s.say(value.Text)
	return nil
}

func parseCount(do values.Arithmetic) parser {
	return func(r *request) action {
		count := &values.Count{Key: r.key, Do: do, Operand: r.integer(), MaxKeys: r.cfg.MaxKeys}
		if do == values.Assign {
			return acknowledged(count)
		}
		return counted(count)
	}
}

func parseSet(r *request) action {
	text, ttl, timed := strings.Cut(r.all(), "\t")
	if !timed {
		ttl = "0"
	}
	set := r.assignment(text, ttl)
	return acknowledged(&set)
}

func parseSwap(r *request) action {
	old, rest, _ := strings.Cut(r.all(), "\t")
	text, ttl, whole := strings.Cut(rest, "\t")
	r.require(whole, errArgument)
	if ttl == "" {
		ttl = "0"
	}
	return acknowledged(&values.Swap{Old: old, New: r.assignment(text, ttl)})
}

func (r *request) assignment(text, ttl string) values.Set {
	r.require(text != "", errArgument)
	return values.Set{Key: r.key, Text: text, TTL: r.secondsIn(ttl, 0, errLease), MaxKeys: r.cfg.MaxKeys}
}

func parseDelete(r *request) action {
	r.all()
	return acknowledged(&values.Delete{Key: r.key})
}
