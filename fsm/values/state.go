// Package values holds counters, keys, lists and barriers.
package values

import (
	"trivet/fsm/op"
	"trivet/fsm/signals"
)

// Commands lists what the log may ask of this state.
var Commands = []op.Definition[State]{}

// State is the replicated state of this package.
type State struct {
	signals *signals.State
}

// New returns empty state.
func New(hub *signals.State) *State { return &State{signals: hub} }

// Clone returns a copy that later commands leave alone.
func (s *State) Clone(hub *signals.State) *State { return &State{signals: hub} }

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
