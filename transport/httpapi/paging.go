package httpapi

import (
	"encoding/base64"
	"iter"
	"strings"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/ordered"
	"trivet/transport/apijson"
)

const (
	defaultPageItems = 50

	// A filter that picks few of many ends its page early, so no request runs for long.
	maxSkippedItems = 100_000
	maxSkipTime     = 200 * time.Millisecond

	cursorPrefix = "c" // so that no cursor is empty
)

// paging is which page a request wants. A cursor holds the position of the last
// item looked at, so it works on any node and whatever has changed since.
type paging struct {
	limit   int
	resumed bool
	after   string
}

func (r *request) paging() paging {
	cursor := r.text("cursor")
	encoded, resumed := strings.CutPrefix(cursor, cursorPrefix)
	after, err := base64.RawURLEncoding.DecodeString(encoded)
	r.requireCursor(err == nil && resumed == (cursor != ""))
	return paging{limit: r.count("limit", defaultPageItems, apijson.MaxPageItems), resumed: resumed, after: string(after)}
}

func (r *request) requireCursor(valid bool) {
	r.require(valid, "cursor is not a next_cursor of this listing")
}

// pagingByName is paging through a listing in order of name.
func (r *request) pagingByName() (paging, ordered.Page) {
	p := r.paging()
	return p, ordered.Page{Prefix: r.text("prefix"), After: p.after}
}

// pagingFrom is paging through a listing whose positions come from positionOf.
func (r *request) pagingFrom(last codec.Value) paging {
	p := r.paging()
	r.requireCursor(!p.resumed || codec.Decode([]byte(p.after), last) == nil)
	return p
}

func positionOf(value codec.Value) string { return string(codec.Append(nil, value)) }

// listing says how stored things of type S become the items of a page.
type listing[S, T any] struct {
	all      iter.Seq[S] // from the cursor on
	total    int
	picks    func(S) bool // nil for all
	position func(S) string
	show     func(S) T
}

func (l listing[S, T]) page(p paging) apijson.Page[T] {
	page := apijson.Page[T]{Items: []T{}, Total: l.total}
	var last S
	skipped, began := 0, time.Now()
	for item := range l.all {
		if len(page.Items) == p.limit || skipped == maxSkippedItems || skipped > 0 && time.Since(began) > maxSkipTime {
			page.Next = cursorPrefix + base64.RawURLEncoding.EncodeToString([]byte(l.position(last)))
			break
		}
		last = item
		if l.picks == nil || l.picks(item) {
			page.Items = append(page.Items, l.show(item))
		} else {
			skipped++
		}
	}
	return page
}

// pageOfNames is a page of a listing that maps names to values.
func pageOfNames[V, T any](p paging, all iter.Seq2[string, V], total int, show func(string, V) T) apijson.Page[T] {
	type named struct {
		name  string
		value V
	}
	return listing[named, T]{
		all: func(yield func(named) bool) {
			all(func(name string, value V) bool { return yield(named{name, value}) })
		},
		total:    total,
		position: func(n named) string { return n.name },
		show:     func(n named) T { return show(n.name, n.value) },
	}.page(p)
}
