package httpapi

import (
	"errors"
	"strconv"

	"trivet/fsm/values"
	"trivet/transport/apijson"
)

var errNoKey = errors.New("no such key")

func (v view) key(key string, value values.Value, limit int) apijson.Key {
	return apijson.Key{Key: key, Ref: apijson.Ref(key), Value: textOf(value.Text, limit), TTLMS: value.TTL(v.now.Elapsed).Milliseconds()}
}

func listKeys(r *request) (apijson.Page[apijson.Key], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.Key]{}, err
	}
	all := state.Values.Values(names, state.Now().Elapsed)
	return pageOfNames(p, all, state.Values.Counts().Values, func(key string, value values.Value) apijson.Key {
		return state.key(key, value, listedBytes)
	}), nil
}

func getKey(r *request) (apijson.Key, error) {
	key := r.name("key")
	state, err := r.read()
	if err != nil {
		return apijson.Key{}, err
	}
	value, found := state.Values.Value(key, state.Now().Elapsed)
	if !found {
		return apijson.Key{}, errNoKey
	}
	return state.key(key, value, allBytes), nil
}

func listCounters(r *request) (apijson.Page[apijson.Counter], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.Counter]{}, err
	}
	return pageOfNames(p, state.Values.Counters(names), state.Values.Counts().Counters, func(key string, c values.Counter) apijson.Counter {
		return apijson.Counter{Key: key, Ref: apijson.Ref(key), Value: c.Value}
	}), nil
}

func listLists(r *request) (apijson.Page[apijson.List], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.List]{}, err
	}
	return pageOfNames(p, state.Values.Lists(names), state.Values.Counts().Lists, func(key string, l values.List) apijson.List {
		return apijson.List{Key: key, Ref: apijson.Ref(key), Length: l.Len, Waiters: l.Waiters}
	}), nil
}

// listItems pages by index, as lrange does, so a pop from the left shifts the pages.
func listItems(r *request) (apijson.Page[apijson.ListItem], error) {
	key, p := r.name("key"), r.paging()
	var first int64
	if p.resumed {
		last, err := strconv.ParseUint(p.after, 10, 62)
		r.requireCursor(err == nil)
		first = int64(last) + 1
	}
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.ListItem]{}, err
	}
	return listing[apijson.ListItem, apijson.ListItem]{
		all: func(yield func(apijson.ListItem) bool) {
			index := first - 1
			state.Values.Items(key, first, -1)(func(text string) bool {
				index++
				return yield(apijson.ListItem{Index: index, Value: textOf(text, listedBytes)})
			})
		},
		total:    int(state.Values.List(key).Len),
		position: func(item apijson.ListItem) string { return strconv.FormatInt(item.Index, 10) },
		show:     func(item apijson.ListItem) apijson.ListItem { return item },
	}.page(p), nil
}

func listBarriers(r *request) (apijson.Page[apijson.Barrier], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.Barrier]{}, err
	}
	return pageOfNames(p, state.Values.Barriers(names), state.Values.Counts().Barriers, func(key string, b values.Barrier) apijson.Barrier {
		return apijson.Barrier{Key: key, Ref: apijson.Ref(key), Count: b.Count, Waiting: b.Participants}
	}), nil
}
