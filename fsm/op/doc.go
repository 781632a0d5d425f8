// Package op is the vocabulary that the state machine shares with each kind of
// state: commands, the two clocks, connections and events.
//
// A command sees the world only through its [Tx]. Whatever else changes its
// outcome, such as a limit or a default, must be one of its own fields.
package op
