// Package fsm is the replicated state machine: it turns log entries into state,
// results and events. Its subpackages each hold one kind of state.
//
// Invariants:
//   - The same entries give the same state, results and events on every node
//     and in every release. Time and randomness come from the entry alone.
//   - A node's batches take effect in the order of their numbers, each at most once.
//   - An entry or snapshot that cannot be read whole is an error, and changes nothing.
//   - Nothing here starts a goroutine, takes a lock, or opens a file or socket.
package fsm
