package jobs

import (
	"cmp"
	"iter"
	"slices"

	"trivet/fsm/ordered"
)

// backlog is a first-in, first-out list that can take over a whole tree in constant time.
type backlog[T any] struct{ piles []pile[T] } // none of them is empty

// pile is a part of a backlog.
type pile[T any] interface {
	all() iter.Seq[T]
	dropFirst()
	clone() pile[T]
}

func first[T any](p pile[T]) (item T, found bool) {
	for item := range p.all() {
		return item, true
	}
	return item, false
}

func (b *backlog[T]) empty() bool { return len(b.piles) == 0 }

// add takes over a pile, whose tree nobody else may use afterwards.
func (b *backlog[T]) add(p pile[T]) {
	if _, found := first(p); found {
		b.piles = append(b.piles, p)
	}
}

func (b *backlog[T]) push(item T) {
	if !b.empty() {
		if last, ok := b.piles[len(b.piles)-1].(*listPile[T]); ok {
			last.items = append(last.items, item)
			return
		}
	}
	b.add(&listPile[T]{[]T{item}})
}

// pop needs a backlog that is not empty.
func (b *backlog[T]) pop() T {
	p := b.piles[0]
	item, _ := first(p)
	p.dropFirst()
	if _, found := first(p); !found {
		b.piles[0], b.piles = nil, b.piles[1:]
	}
	return item
}

func (b *backlog[T]) all() iter.Seq[T] {
	return func(yield func(T) bool) {
		for _, p := range b.piles {
			for item := range p.all() {
				if !yield(item) {
					return
				}
			}
		}
	}
}

func (b *backlog[T]) clone() (c backlog[T]) {
	for _, p := range b.piles {
		c.piles = append(c.piles, p.clone())
	}
	return c
}

// listPile shares its array with its clones, so it never writes to an item.
type listPile[T any] struct{ items []T }

func (p *listPile[T]) all() iter.Seq[T] { return slices.Values(p.items) }
func (p *listPile[T]) dropFirst()       { p.items = p.items[1:] }
func (p *listPile[T]) clone() pile[T]   { return &listPile[T]{slices.Clip(p.items)} }

// setPile is a whole set.
type setPile[T any] struct{ set ordered.Set[T] }

func (p setPile[T]) all() iter.Seq[T] { return p.set.All() }
func (p setPile[T]) dropFirst()       { p.set.PopMin() }
func (p setPile[T]) clone() pile[T]   { return setPile[T]{p.set.Clone()} }

// rangePile is the items of a set from start on, for as long as within holds.
type rangePile[T any] struct {
	set    ordered.Set[T]
	start  T
	within func(T) bool
}

func (p rangePile[T]) all() iter.Seq[T] { return p.set.Range(p.start, p.within) }
func (p rangePile[T]) clone() pile[T]   { return rangePile[T]{p.set.Clone(), p.start, p.within} }

func (p rangePile[T]) dropFirst() {
	item, _ := p.set.Seek(p.start)
	p.set.Delete(item)
}

// mapPile makes an item of each entry of a map.
type mapPile[K cmp.Ordered, V, T any] struct {
	entries ordered.Map[K, V]
	item    func(K, V) T
}

func (p mapPile[K, V, T]) dropFirst()     { p.entries.PopMin() }
func (p mapPile[K, V, T]) clone() pile[T] { return mapPile[K, V, T]{p.entries.Clone(), p.item} }

func (p mapPile[K, V, T]) all() iter.Seq[T] {
	return func(yield func(T) bool) {
		p.entries.Scan(func(key K, value V) bool { return yield(p.item(key, value)) })
	}
}
