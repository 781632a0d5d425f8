package values

import (
	"errors"
	"iter"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
	"trivet/fsm/signals"
)

// ErrConflict means that a key's value is not the one that a Swap expected.
var ErrConflict = errors.New("value has changed")

// ttlGrace keeps a TTL from looking short to a client that counts from the reply.
const ttlGrace = 50 * time.Millisecond

// Value is what a key holds.
type Value struct {
	Text     string     // never empty
	Deadline op.Elapsed // zero for none
	Changed  op.Elapsed
}

// Fields implements [codec.Value].
func (v *Value) Fields(c *codec.Codec) {
	codec.String(c, &v.Text)
	codec.Int(c, &v.Deadline)
	codec.Int(c, &v.Changed)
}

// TTL returns the time that a value has left, which is 0 only if it has no deadline.
func (v *Value) TTL(now op.Elapsed) time.Duration {
	if v.Deadline == 0 {
		return 0
	}
	return max(v.Deadline.Sub(now)-ttlGrace, time.Millisecond)
}

func (v *Value) expired(now op.Elapsed) bool { return v.Deadline != 0 && v.Deadline <= now }

// Value returns what a key holds at the time of the latest entry.
func (s *State) Value(key string, now op.Elapsed) (Value, bool) {
	value, found := s.values.Get(key)
	if !found || value.expired(now) {
		return Value{}, false
	}
	return value, true
}

// Values yields values in the order of their keys.
func (s *State) Values(page ordered.Page, now op.Elapsed) iter.Seq2[string, Value] {
	return func(yield func(string, Value) bool) {
		for key, value := range ordered.Names(s.values, page) {
			if !value.expired(now) && !yield(key, value) {
				return
			}
		}
	}
}

func (s *State) storeValue(key string, value Value) {
	old, found := s.values.Set(key, value)
	if found && old.Deadline != 0 {
		s.expiries.Delete(ordered.Expiry{At: old.Deadline, Name: key})
	}
	if value.Deadline != 0 {
		s.expiries.Set(ordered.Expiry{At: value.Deadline, Name: key})
	}
}

func (s *State) deleteValue(key string) {
	old, found := s.values.Delete(key)
	if found && old.Deadline != 0 {
		s.expiries.Delete(ordered.Expiry{At: old.Deadline, Name: key})
	}
}

// Set stores a value, and replaces the key's TTL.
type Set struct {
	Key     string
	Text    string
	TTL     time.Duration // 0 for none
	MaxKeys int           // 0 for no limit
}

// Fields implements [codec.Value].
func (set *Set) Fields(c *codec.Codec) {
	codec.String(c, &set.Key)
	codec.String(c, &set.Text)
	codec.Int(c, &set.TTL)
	codec.Int(c, &set.MaxKeys)
}

// Apply implements [op.Op].
func (set *Set) Apply(s *State, tx *op.Tx) (op.None, error) {
	return op.None{}, set.store(s, tx, signals.SetValue)
}

func (set *Set) store(s *State, tx *op.Tx, cause signals.Cause) error {
	if set.Text == "" || set.TTL < 0 {
		return ErrInvalid
	}
	if s.full(set.MaxKeys) {
		if _, found := s.values.Get(set.Key); !found {
			return ErrTooManyKeys
		}
	}
	value := Value{Text: set.Text, Changed: tx.Elapsed}
	if set.TTL > 0 {
		value.Deadline = tx.Elapsed.Add(set.TTL).Add(ttlGrace)
	}
	s.storeValue(set.Key, value)
	s.signals.Changed(tx, cause, set.Key)
	return nil
}

// Swap is a Set that happens only if the key holds Old, or if Old is empty, nothing.
type Swap struct {
	Old string
	New Set
}

// Fields implements [codec.Value].
func (swap *Swap) Fields(c *codec.Codec) {
	codec.String(c, &swap.Old)
	swap.New.Fields(c)
}

// Apply implements [op.Op].
func (swap *Swap) Apply(s *State, tx *op.Tx) (op.None, error) {
	if value, _ := s.Value(swap.New.Key, tx.Elapsed); value.Text != swap.Old {
		return op.None{}, ErrConflict
	}
	return op.None{}, swap.New.store(s, tx, signals.SwapValue)
}

// Delete removes a key's value. Watchers hear of it even if there was none.
type Delete struct{ Key string }

// Fields implements [codec.Value].
func (d *Delete) Fields(c *codec.Codec) { codec.String(c, &d.Key) }

// Apply implements [op.Op].
func (d *Delete) Apply(s *State, tx *op.Tx) (op.None, error) {
	s.deleteValue(d.Key)
	s.signals.Changed(tx, signals.DeleteValue, d.Key)
	return op.None{}, nil
}
