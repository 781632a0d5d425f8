package jobs

import (
	"cmp"
	"iter"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// Set is a group of jobs ordered by time.
type Set uint8

// The sets.
const (
	Scheduled Set = iota // pushed for later
	Retries              // failed, and waiting out their backoff
	Dead                 // out of retries, or killed
	setCount
)

// DeadLifetime is how long a dead job is kept.
const DeadLifetime = 180 * 24 * time.Hour

func dueEarlier(a, b Entry) bool {
	return cmp.Or(cmp.Compare(a.Key.At, b.Key.At), cmp.Compare(a.Key.ID, b.Key.ID)) < 0
}

// place adds a job to a set, under a new key.
func (s *State) place(set Set, at op.Wall, entry Entry) {
	entry.Key = Key{At: at, ID: s.nextID()}
	s.sets[set].Set(entry)
}

// nextSweep returns when the first job of a set must leave it.
func (s *State) nextSweep(set Set) op.Wall {
	switch first, ok := s.sets[set].Min(); {
	case !ok:
		return op.Never
	case set == Dead:
		return first.Key.At.Add(DeadLifetime)
	default:
		return first.Key.At
	}
}

// sweep enqueues the jobs that are due, or deletes those that have been dead for long enough.
func (s *State) sweep(tx *op.Tx, set Set) {
	var swept uint64
	for ; swept < advanceLimit && s.sets[set].Len() > 0 && s.nextSweep(set) <= tx.Wall; swept++ {
		entry, _ := s.sets[set].PopMin()
		if set == Dead {
			s.end(tx, entry, EndPurged, nil)
		} else {
			s.enqueue(tx, entry.Job)
		}
	}
	if swept > 0 {
		s.counters.Sweeps[set].Rounds++
		s.counters.Sweeps[set].Jobs += swept
	}
}

// Action is what [Move] does with a job.
type Action uint8

// The actions on a job in a set.
const (
	Requeue Action = iota // enqueue it now, with its failure
	Kill                  // put it in the dead set
	Discard               // delete it
)

// Move takes jobs out of a set. Its result is how many were still there.
type Move struct {
	From   Set
	Action Action
	Keys   []Key
}

// Fields implements [codec.Value].
func (m *Move) Fields(c *codec.Codec) {
	codec.Uint(c, &m.From)
	codec.Uint(c, &m.Action)
	codec.Values(c, &m.Keys)
}

// Apply implements [op.Op].
func (m *Move) Apply(s *State, tx *op.Tx) (int, error) {
	if m.From >= setCount || m.Action > Discard {
		return 0, ErrBadChoice
	}
	moved := 0
	for _, key := range m.Keys {
		entry, found := s.sets[m.From].Delete(Entry{Key: key})
		if !found {
			continue
		}
		moved++
		switch m.Action {
		case Requeue:
			s.enqueue(tx, entry.Job)
		case Kill:
			s.end(tx, entry, EndKilled, nil)
		case Discard:
			s.end(tx, entry, EndDeleted, nil)
		}
	}
	return moved, nil
}

// Clear deletes a whole set. Its result is how many jobs that held.
type Clear struct{ Set Set }

// Fields implements [codec.Value].
func (cl *Clear) Fields(c *codec.Codec) { codec.Uint(c, &cl.Set) }

// Apply implements [op.Op].
func (cl *Clear) Apply(s *State, tx *op.Tx) (int, error) {
	if cl.Set >= setCount {
		return 0, ErrBadChoice
	}
	size := s.Size(cl.Set)
	s.deleteAll(tx, setPile[Entry]{s.sets[cl.Set]})
	s.sets[cl.Set] = ordered.NewSet(dueEarlier)
	s.runDeferred(tx)
	return size, nil
}

// Size returns the number of jobs in a set.
func (s *State) Size(set Set) int { return s.sets[set].Len() }

// Find looks up a job in a set.
func (s *State) Find(set Set, key Key) (Entry, bool) { return s.sets[set].Get(Entry{Key: key}) }

// Entries lists a set, earliest first. Skipping takes logarithmic time.
func (s *State) Entries(set Set, skip int) iter.Seq[Entry] { return ascend(s.sets[set], skip) }

// EntriesBackward lists a set, latest first.
func (s *State) EntriesBackward(set Set, skip int) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		if first, ok := s.sets[set].GetAt(s.Size(set) - 1 - skip); ok {
			s.sets[set].Descend(first, yield)
		}
	}
}

func ascend[T any](tree ordered.Set[T], skip int) iter.Seq[T] {
	return func(yield func(T) bool) {
		if first, ok := tree.GetAt(skip); ok {
			tree.Ascend(first, yield)
		}
	}
}
