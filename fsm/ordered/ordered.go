// Package ordered fits copy-on-write B-trees to the way that replicated state
// uses them: no locks, ranges as iterators, and copies that take constant time.
//
// The trees are interfaces because the compiler builds every method of a generic
// type again in each package that can see it, which would make builds ten times slower.
//
// A tree must not change while one of its iterators runs.
package ordered

import (
	"iter"
	"strings"

	"trivet/fsm/op"
)

// Page selects names for a listing. The zero Page selects all.
type Page struct {
	Prefix string
	After  string // the last name of the page before
}

// Names yields the entries of m that the page selects, until the caller has enough.
func Names[V any](m Map[string, V], page Page) iter.Seq2[string, V] {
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
