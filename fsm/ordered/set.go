package ordered

import (
	"iter"

	"github.com/tidwall/btree"
)

// Set holds items in the order of a comparison. Items that compare equal replace
// each other. Methods without a comment are those of [btree.BTreeG].
type Set[T any] interface {
	Len() int
	Less(a, b T) bool
	Get(key T) (T, bool)
	GetAt(position int) (T, bool)
	Min() (T, bool)
	Set(item T) (previous T, replaced bool)
	Load(item T) (previous T, replaced bool)
	Delete(key T) (T, bool)
	PopMin() (T, bool)
	Clear()
	Items() []T
	Scan(yield func(T) bool)
	Reverse(yield func(T) bool)
	Ascend(first T, yield func(T) bool)
	Descend(first T, yield func(T) bool)

	// Clone returns a copy that changes to the set leave alone.
	Clone() Set[T]
	// All yields every item.
	All() iter.Seq[T]
	// Range yields the items from first on, for as long as within holds.
	Range(first T, within func(T) bool) iter.Seq[T]
	// Seek returns the least item that is not below first.
	Seek(first T) (item T, found bool)
}

// NewSet returns an empty set.
//
//go:noinline
func NewSet[T any](less func(a, b T) bool) Set[T] {
	return set[T]{btree.NewBTreeGOptions(less, btree.Options{NoLocks: true})}
}

type set[T any] struct{ *btree.BTreeG[T] }

func (s set[T]) Clone() Set[T] { return set[T]{s.Copy()} }

func (s set[T]) All() iter.Seq[T] { return s.Scan }

func (s set[T]) Range(first T, within func(T) bool) iter.Seq[T] {
	return func(yield func(T) bool) {
		s.Ascend(first, func(item T) bool { return within(item) && yield(item) })
	}
}

func (s set[T]) Seek(first T) (item T, found bool) {
	s.Ascend(first, func(least T) bool {
		item, found = least, true
		return false
	})
	return item, found
}
