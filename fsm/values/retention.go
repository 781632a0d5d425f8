package values

import (
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// retention says when idle counters expire. While they do not, they have no index by time,
// so turning it on builds one, over as many entries as that takes.
type retention struct {
	idle     time.Duration // 0 for never
	indexing bool
	next     string // the least key that is not yet indexed, while indexing
}

func (r *retention) Fields(c *codec.Codec) {
	codec.Int(c, &r.idle)
	codec.Bool(c, &r.indexing)
	codec.String(c, &r.next)
}

func (r *retention) covers(key string) bool { return r.idle > 0 && (!r.indexing || key < r.next) }

// CounterRetention returns how long a counter lasts after its last change, or 0 for ever.
func (s *State) CounterRetention() time.Duration { return s.retention.idle }

// SetCounterRetention makes counters, old and new, expire once they have not changed for Idle. 0 keeps them for ever.
type SetCounterRetention struct{ Idle time.Duration }

// Fields implements [codec.Value].
func (r *SetCounterRetention) Fields(c *codec.Codec) { codec.Int(c, &r.Idle) }

// Apply implements [op.Op].
func (r *SetCounterRetention) Apply(s *State, _ *op.Tx) (op.None, error) {
	switch {
	case r.Idle < 0:
		return op.None{}, ErrInvalid
	case r.Idle == 0:
		s.retention, s.idle = retention{}, ordered.NewExpiries()
	case s.retention.idle == 0:
		s.retention = retention{idle: r.Idle, indexing: true}
	default:
		s.retention.idle = r.Idle
	}
	return op.None{}, nil
}

func (s *State) indexCounter(key string, counter Counter) {
	if s.retention.covers(key) {
		s.idle.Set(ordered.Expiry{At: counter.Changed, Name: key})
	}
}

func (s *State) unindexCounter(key string, counter Counter) {
	if s.retention.covers(key) {
		s.idle.Delete(ordered.Expiry{At: counter.Changed, Name: key})
	}
}

// indexCounters goes on building the index.
func (s *State) indexCounters(tx *op.Tx) {
	if !s.retention.indexing {
		return
	}
	from := s.retention.next
	s.retention.indexing, s.retention.next = false, ""
	s.counters.Ascend(from, func(key string, counter Counter) bool {
		if tx.Exhausted() {
			s.retention.indexing, s.retention.next = true, key
			return false
		}
		tx.Spend(1)
		s.indexCounter(key, counter)
		return true
	})
}

func (s *State) expireCounters(tx *op.Tx) {
	for !tx.Exhausted() {
		first, found := s.idle.Min()
		if !found || first.At.Add(s.retention.idle) > tx.Elapsed {
			return
		}
		tx.Spend(1)
		s.deleteCounter(first.Name)
	}
}
