package apijson

import (
	"bytes"
	"encoding/json"
	"io"
)

// MaxPageItems is the highest limit that a listing takes.
const MaxPageItems = 1000

// Outcome is the body of a success that has nothing more to tell.
type Outcome struct {
	Status string `json:"status"`
}

// Changed is the answer to an action on any number of things.
type Changed struct {
	Count int `json:"changed"`
}

// Problem is the body of a refusal.
type Problem struct {
	Error string `json:"error"`
}

// Page is one part of a listing.
type Page[T any] struct {
	Items []T    `json:"items"`
	Next  string `json:"next_cursor,omitempty"`
	Total int    `json:"total"` // before any filter
}

// EncodeTo writes the page's JSON an item at a time, so that it is never in memory whole.
func (p Page[T]) EncodeTo(to io.Writer) error {
	frame, err := json.Marshal(Page[T]{Items: []T{}, Next: p.Next, Total: p.Total})
	if err != nil {
		return err
	}
	itemsAt := bytes.IndexByte(frame, '[') + 1
	if _, err := to.Write(frame[:itemsAt]); err != nil {
		return err
	}
	for i := range p.Items {
		item, err := json.Marshal(&p.Items[i])
		if err != nil {
			return err
		}
		if i < len(p.Items)-1 {
			item = append(item, ',')
		}
		if _, err := to.Write(item); err != nil {
			return err
		}
	}
	_, err = to.Write(append(frame[itemsAt:], '\n'))
	return err
}
