package httpapi

import (
	"errors"
	"strconv"

	"trivet/fsm/values"
)

var errNoKey = errors.New("no such key")

// Key is a key and its value.
type Key struct {
	Key   string `json:"key"`
	Ref   string `json:"ref"`
	Value Text   `json:"value"`
	TTLMS int64  `json:"ttl_ms,omitempty"`
}

func (v view) key(key string, value values.Value, limit int) Key {
	return Key{Key: key, Ref: Ref(key), Value: textOf(value.Text, limit), TTLMS: value.TTL(v.now.Elapsed).Milliseconds()}
}

func listKeys(r *request) (Page[Key], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return Page[Key]{}, err
	}
	all := state.Values.Values(names, state.Now().Elapsed)
	return pageOfNames(p, all, state.Values.Counts().Values, func(key string, value values.Value) Key {
		return state.key(key, value, listedBytes)
	}), nil
}

func getKey(r *request) (Key, error) {
	key := r.name("key")
	state, err := r.read()
	if err != nil {
		return Key{}, err
	}
	value, found := state.Values.Value(key, state.Now().Elapsed)
	if !found {
		return Key{}, errNoKey
	}
	return state.key(key, value, allBytes), nil
}

// Counter is a counter, whose value is text in JSON so that JavaScript keeps it exact.
type Counter struct {
	Key   string `json:"key"`
	Ref   string `json:"ref"`
	Value int64  `json:"value,string"`
}

func listCounters(r *request) (Page[Counter], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return Page[Counter]{}, err
	}
	return pageOfNames(p, state.Values.Counters(names), state.Values.Counts().Counters, func(key string, c values.Counter) Counter {
		return Counter{Key: key, Ref: Ref(key), Value: c.Value}
	}), nil
}

// List describes a list.
type List struct {
	Key     string `json:"key"`
	Ref     string `json:"ref"`
	Length  int64  `json:"length"`
	Waiters int64  `json:"waiters"`
}

func listLists(r *request) (Page[List], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return Page[List]{}, err
	}
	return pageOfNames(p, state.Values.Lists(names), state.Values.Counts().Lists, func(key string, l values.List) List {
		return List{Key: key, Ref: Ref(key), Length: l.Len, Waiters: l.Waiters}
	}), nil
}

// ListItem is an item of a list.
type ListItem struct {
	Index int64 `json:"index"`
	Value Text  `json:"value"`
}

// listItems pages by index, as lrange does, so a pop from the left shifts the pages.
func listItems(r *request) (Page[ListItem], error) {
	key, p := r.name("key"), r.paging()
	var first int64
	if p.resumed {
		last, err := strconv.ParseUint(p.after, 10, 62)
		r.requireCursor(err == nil)
		first = int64(last) + 1
	}
	state, err := r.read()
	if err != nil {
		return Page[ListItem]{}, err
	}
	return listing[ListItem, ListItem]{
		all: func(yield func(ListItem) bool) {
			index := first - 1
			state.Values.Items(key, first, -1)(func(text string) bool {
				index++
				return yield(ListItem{Index: index, Value: textOf(text, listedBytes)})
			})
		},
		total:    int(state.Values.List(key).Len),
		position: func(item ListItem) string { return strconv.FormatInt(item.Index, 10) },
		show:     func(item ListItem) ListItem { return item },
	}.page(p), nil
}

// Barrier is a round under way.
type Barrier struct {
	Key     string `json:"key"`
	Ref     string `json:"ref"`
	Count   int64  `json:"count"`
	Waiting int64  `json:"waiting"`
}

func listBarriers(r *request) (Page[Barrier], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return Page[Barrier]{}, err
	}
	return pageOfNames(p, state.Values.Barriers(names), state.Values.Counts().Barriers, func(key string, b values.Barrier) Barrier {
		return Barrier{Key: key, Ref: Ref(key), Count: b.Count, Waiting: b.Participants}
	}), nil
}
