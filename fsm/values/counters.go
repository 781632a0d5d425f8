package values

import (
	"errors"
	"iter"
	"math"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
	"trivet/fsm/signals"
)

// ErrOverflow means that a counter would not fit 64 bits.
var ErrOverflow = errors.New("counter out of range")

// Counter is a signed number. One that does not exist is 0.
type Counter struct {
	Value   int64
	Changed op.Elapsed
}

// Fields implements [codec.Value].
func (n *Counter) Fields(c *codec.Codec) {
	codec.Int(c, &n.Value)
	codec.Int(c, &n.Changed)
}

// Counter returns the value of a counter.
func (s *State) Counter(key string) int64 {
	counter, _ := s.counters.Get(key)
	return counter.Value
}

// Counters yields counters in the order of their keys.
func (s *State) Counters(page ordered.Page) iter.Seq2[string, Counter] {
	return ordered.Names(s.counters, page)
}

func (s *State) storeCounter(key string, counter Counter) {
	old, found := s.counters.Set(key, counter)
	if found {
		s.unindexCounter(key, old)
	}
	s.indexCounter(key, counter)
}

func (s *State) deleteCounter(key string) {
	old, found := s.counters.Delete(key)
	if found {
		s.unindexCounter(key, old)
	}
}

// Arithmetic is what Count does with its operand.
type Arithmetic uint8

// The kinds of [Arithmetic].
const (
	Add Arithmetic = iota
	Subtract
	Assign
)

// Count changes a counter. Its result is the new value.
type Count struct {
	Key     string
	Do      Arithmetic
	Operand int64
	MaxKeys int // 0 for no limit
}

// Fields implements [codec.Value].
func (n *Count) Fields(c *codec.Codec) {
	codec.String(c, &n.Key)
	codec.Uint(c, &n.Do)
	codec.Int(c, &n.Operand)
	codec.Int(c, &n.MaxKeys)
}

// Apply implements [op.Op].
func (n *Count) Apply(s *State, tx *op.Tx) (int64, error) {
	counter, found := s.counters.Get(n.Key)
	base, delta, cause := counter.Value, n.Operand, signals.Increment
	switch n.Do {
	case Add:
	case Subtract:
		if delta == math.MinInt64 {
			return 0, ErrOverflow
		}
		delta, cause = -delta, signals.Decrement
	case Assign:
		base, cause = 0, signals.SetCounter
	default:
		return 0, ErrInvalid
	}
	sum := base + delta
	if (sum < base) != (delta < 0) {
		return 0, ErrOverflow
	}
	if !found && s.full(n.MaxKeys) {
		return 0, ErrTooManyKeys
	}
	s.storeCounter(n.Key, Counter{Value: sum, Changed: tx.Elapsed})
	s.signals.Changed(tx, cause, n.Key)
	return sum, nil
}
