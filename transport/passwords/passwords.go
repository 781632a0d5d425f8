// Package passwords holds the passwords or tokens that a port accepts: one, or two
// while it is being changed. They can be replaced while the port serves.
//
// A nil [Set] asks for none. Any other always holds at least one value, and no empty one.
package passwords

import (
	"slices"
	"sync/atomic"
)

// Set is the accepted values.
type Set struct{ values atomic.Pointer[[]string] }

// New returns the set of these values, or nil if there is none. It leaves out empty ones.
func New(values ...string) *Set {
	s := &Set{}
	s.Replace(values...)
	if s.values.Load() == nil {
		return nil
	}
	return s
}

// Replace changes what is accepted from now on. It does nothing if all values are empty.
func (s *Set) Replace(values ...string) {
	values = slices.DeleteFunc(slices.Clone(values), func(value string) bool { return value == "" })
	if len(values) > 0 {
		s.values.Store(&values)
	}
}

// Values returns what is accepted now. The caller must not change it.
func (s *Set) Values() []string {
	if s == nil {
		return nil
	}
	return *s.values.Load()
}

// Any reports whether matches holds for one of the values.
func (s *Set) Any(matches func(value string) bool) bool {
	return slices.ContainsFunc(s.Values(), matches)
}
