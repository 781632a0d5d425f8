package jobs

import (
	"cmp"
	"strings"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// mortal is a named record that lasts until some time, on one of the two clocks.
type mortal interface {
	codec.Value
	name() string
	end() int64
}

// table holds records by name and by end. A record in it is replaced, never modified.
type table[T mortal] struct {
	byName ordered.Map[string, T]
	byEnd  ordered.Set[T]
}

func newTable[T mortal]() table[T] {
	return table[T]{ordered.NewMap[string, T](), ordered.NewSet(func(a, b T) bool {
		return cmp.Or(cmp.Compare(a.end(), b.end()), strings.Compare(a.name(), b.name())) < 0
	})}
}

func (t table[T]) clone() table[T] { return table[T]{t.byName.Clone(), t.byEnd.Clone()} }

func (t table[T]) has(name string) bool {
	_, found := t.byName.Get(name)
	return found
}

func (t table[T]) put(record T) {
	if old, replaced := t.byName.Set(record.name(), record); replaced {
		t.byEnd.Delete(old)
	}
	t.byEnd.Set(record)
}

func (t table[T]) delete(record T) {
	t.byName.Delete(record.name())
	t.byEnd.Delete(record)
}

// next returns the earliest end.
func (t table[T]) next() int64 {
	if first, ok := t.byEnd.Min(); ok {
		return first.end()
	}
	return op.Never
}

// expire deletes records that have ended by now, up to the limit of one entry.
func (t table[T]) expire(now int64) {
	for range advanceLimit {
		first, ok := t.byEnd.Min()
		if !ok || first.end() > now {
			return
		}
		t.delete(first)
	}
}

func (t table[T]) save(put op.SaveFunc, kind uint8) {
	for _, record := range t.byName.Scan {
		put(kind, record)
	}
}
