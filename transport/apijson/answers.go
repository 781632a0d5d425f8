package apijson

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
