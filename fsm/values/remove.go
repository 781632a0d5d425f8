package values

import (
	"math"
	"strings"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
	"trivet/fsm/signals"
)

// Space is one of the spaces of names that can be deleted from.
type Space uint8

// The spaces.
const (
	Keys Space = iota
	Counters
	Lists
)

// Remove deletes the key, counter or list with a name, or those whose names start with it, as far
// as the entry's allowance goes. Watchers hear of each as of a [Delete]. Blocked pops go on waiting.
type Remove struct {
	Space  Space
	Name   string
	Prefix bool
	From   string // the Next of the result before, to go on
}

// Removed is the result of a [Remove].
type Removed struct {
	Count int
	Next  string // the first name that is left; empty if none is
}

// Fields implements [codec.Value].
func (r *Remove) Fields(c *codec.Codec) {
	codec.Uint(c, &r.Space)
	codec.String(c, &r.Name)
	codec.Bool(c, &r.Prefix)
	codec.String(c, &r.From)
}

// Apply implements [op.Op].
func (r *Remove) Apply(s *State, tx *op.Tx) (Removed, error) {
	switch r.Space {
	case Keys:
		return removeFrom(s, tx, r, s.values, func(key string, value Value) bool {
			s.deleteValue(key)
			return !value.expired(tx.Elapsed)
		}), nil
	case Counters:
		return removeFrom(s, tx, r, s.counters, func(key string, _ Counter) bool {
			s.deleteCounter(key)
			return true
		}), nil
	case Lists:
		return removeFrom(s, tx, r, s.lists, func(key string, list List) bool {
			if list.Len > 0 {
				s.lists.Delete(key)
				s.removedLists.Set(list.id, struct{}{})
			}
			return list.Len > 0
		}), nil
	default:
		return Removed{}, ErrInvalid
	}
}

// Preview scans for how many a Remove by prefix would delete in all, and changes nothing.
func (r *Remove) Preview(s *State, now op.Elapsed) (count int) {
	switch page := (ordered.Page{Prefix: r.Name}); r.Space {
	case Keys:
		for range s.Values(page, now) {
			count++
		}
	case Counters:
		for range s.Counters(page) {
			count++
		}
	case Lists:
		for _, list := range s.Lists(page) {
			if list.Len > 0 {
				count++
			}
		}
	}
	return count
}

// removeFrom calls remove, which says if there was anything to delete, for each name that r selects. It always takes the first.
func removeFrom[V any](s *State, tx *op.Tx, r *Remove, space ordered.Map[string, V], remove func(string, V) bool) (done Removed) {
	for from, first := max(r.Name, r.From), true; ; first = false {
		var name string
		var value V
		var selected bool
		space.Ascend(from, func(least string, held V) bool {
			name, value, selected = least, held, least == r.Name || r.Prefix && strings.HasPrefix(least, r.Name)
			return false
		})
		switch {
		case !selected:
			return done
		case !first && tx.Exhausted():
			done.Next = name
			return done
		case remove(name, value):
			done.Count++
			s.signals.Changed(tx, signals.DeleteValue, name)
		}
		tx.Spend(1)
		from = name + "\x00"
	}
}

// freeItems goes on deleting the items of removed lists, which nothing can reach any more.
func (s *State) freeItems(tx *op.Tx) {
	for !tx.Exhausted() {
		id, _, found := s.removedLists.Min()
		if !found {
			return
		}
		tx.Spend(1)
		if it, found := s.items.Seek(item{list: id, position: math.MinInt64}); found && it.list == id {
			s.items.Delete(it)
		} else {
			s.removedLists.Delete(id)
		}
	}
}

type removedList struct{ id uint64 }

func (l *removedList) Fields(c *codec.Codec) { codec.Uint(c, &l.id) }
