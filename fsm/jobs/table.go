package jobs

import (
	"cmp"
	"strings"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// expiring is a named record with a deadline on one of the two clocks.
type expiring interface {
	codec.Value
	name() string
	deadline() int64
}

// table holds records by name and by deadline. A record in it is replaced, never modified.
type table[T expiring] struct {
	byName     ordered.Map[string, T]
	byDeadline ordered.Set[T]
}

func newTable[T expiring]() table[T] {
	return table[T]{ordered.NewMap[string, T](), ordered.NewSet(func(a, b T) bool {
		return cmp.Or(cmp.Compare(a.deadline(), b.deadline()), strings.Compare(a.name(), b.name())) < 0
	})}
}

func (t table[T]) clone() table[T] { return table[T]{t.byName.Clone(), t.byDeadline.Clone()} }

func (t table[T]) has(name string) bool {
	_, found := t.byName.Get(name)
	return found
}

func (t table[T]) put(record T) (old T, replaced bool) {
	old, replaced = t.byName.Set(record.name(), record)
	if replaced {
		t.byDeadline.Delete(old)
	}
	t.byDeadline.Set(record)
	return old, replaced
}

func (t table[T]) delete(record T) {
	t.byName.Delete(record.name())
	t.byDeadline.Delete(record)
}

// next returns the earliest deadline.
func (t table[T]) next() int64 {
	if first, ok := t.byDeadline.Min(); ok {
		return first.deadline()
	}
	return op.Never
}

// expire deletes records whose deadline has passed, up to the limit of one entry.
func (t table[T]) expire(now int64) {
	for range advanceLimit {
		first, ok := t.byDeadline.Min()
		if !ok || first.deadline() > now {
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
