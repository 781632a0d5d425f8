package op

import (
	"errors"

	"trivet/fsm/codec"
)

// ErrUnknownRecord is what Load returns for a kind of record that a newer release wrote.
var ErrUnknownRecord = errors.New("unknown kind of record")

// SaveFunc writes one snapshot record. Kinds belong to the part and are never reused.
type SaveFunc func(kind uint8, record codec.Value)

// Part is one kind of replicated state.
//
// Each also has a Clone method that takes time independent of the amount of
// data. The clone is read on other goroutines while the original changes, so a
// value that is in a tree is replaced, never modified.
type Part interface {
	// Advance handles what has fallen due, before the commands of each entry.
	// It may stop after a bounded amount of work, and Next then asks for more.
	Advance(tx *Tx)
	// Next returns the earliest times at which Advance has something to do.
	Next() Deadlines
	// Drop forgets the waits and subscriptions of connections that have gone.
	Drop(tx *Tx, gone Span, how Departure)
	// Save writes all state. Equal states write equal records in equal order.
	Save(put SaveFunc)
	// Load adds one record, in the order of Save, to a new part.
	Load(kind uint8, record []byte) error
}

// Usage is how much of one kind of thing a part holds.
type Usage struct {
	Kind  string // plural, such as "counters"
	Count int
	Bytes int64 // an estimate of the heap that they take, with their indexes
}
