// Package ordered fits copy-on-write B-trees to the way that replicated state
// uses them: no locks, ranges as iterators, and copies that take constant time.
//
// A tree must not change while one of its iterators runs.
package ordered

import (
	"iter"
	"strings"

	"github.com/tidwall/btree"

	"trivet/fsm/op"
)

// Set holds items in the order of a comparison. Items that compare equal replace each other.
type Set[T any] struct{ *btree.BTreeG[T] }

// NewSet returns an empty set.
func NewSet[T any](less func(a, b T) bool) Set[T] {
	return Set[T]{btree.NewBTreeGOptions(less, btree.Options{NoLocks: true})}
}

// Clone returns a copy that changes to s leave alone.
func (s Set[T]) Clone() Set[T] { return Set[T]{s.Copy()} }

// All yields every item.
func (s Set[T]) All() iter.Seq[T] { return s.Scan }

// Range yields the items from first on, for as long as within holds.
func (s Set[T]) Range(first T, within func(T) bool) iter.Seq[T] {
	return func(yield func(T) bool) {
		s.Ascend(first, func(item T) bool { return within(item) && yield(item) })
	}
}

// Seek returns the least item that is not below first.
func (s Set[T]) Seek(first T) (item T, found bool) {
	s.Ascend(first, func(least T) bool {
		item, found = least, true
		return false
	})
	return item, found
}

// Page selects names for a listing. The zero Page selects all.
type Page struct {
	Prefix string
	After  string // the last name of the page before
}

// Names yields the entries of m that the page selects, until the caller has enough.
func Names[V any](m *btree.Map[string, V], page Page) iter.Seq2[string, V] {
	return func(yield func(string, V) bool) {
		m.Ascend(max(page.Prefix, page.After), func(name string, value V) bool {
			if name == page.After && name != "" {
				return true
			}
			return strings.HasPrefix(name, page.Prefix) && yield(name, value)
		})
	}
}

// Expiry is the time at which a named thing ends.
type Expiry struct {
	At   op.Elapsed
	Name string
}

// NewExpiries returns an empty set whose least item ends first.
func NewExpiries() Set[Expiry] {
	return NewSet(func(a, b Expiry) bool { return a.At < b.At || a.At == b.At && a.Name < b.Name })
}
