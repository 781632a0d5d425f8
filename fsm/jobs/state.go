// Package jobs holds queues, reservations and workers.
package jobs

import (
	"trivet/fsm/op"
)

// Commands lists what the log may ask of this state.
var Commands = []op.Definition[State]{}

// State is the replicated state of this package.
type State struct {
}

// New returns empty state.
func New() *State { return &State{} }

// Clone returns a copy that later commands leave alone.
func (s *State) Clone() *State { return &State{} }

// Advance implements [op.Part].
func (s *State) Advance(*op.Tx) {}

// Next implements [op.Part].
func (s *State) Next() op.Deadlines { return op.NoDeadlines() }

// Drop implements [op.Part].
func (s *State) Drop(*op.Tx, op.Span, op.Departure) {}

// Save implements [op.Part].
func (s *State) Save(op.SaveFunc) {}

// Load implements [op.Part].
func (s *State) Load(uint8, []byte) error { return op.ErrUnknownRecord }
