package op

import (
	"reflect"

	"trivet/fsm/codec"
)

// Level counts the releases that taught the state machine something new. A
// cluster uses nothing above the level that all its members support.
type Level uint32

const (
	// BaseLevel is where every cluster starts.
	BaseLevel Level = 1
	// WorkflowLevel adds batches, unique, expiring and tracked jobs, throttles,
	// job locks, cron, and runners that act inside the state machine.
	WorkflowLevel Level = 2
	// ResilienceLevel adds connections that move between nodes, and what lets
	// jobs and the cluster get over a lost or sick node.
	ResilienceLevel Level = 3
	// MaxLevel is the highest level that this build can apply.
	MaxLevel = ResilienceLevel
)

// Command is a request to change state, in the form that the log stores.
type Command = codec.Value

// Op is a command on state of type S whose result is an R.
//
// Apply depends on nothing but its arguments and panics on no field values. If
// it returns an error it has changed nothing, unless its comment says so. The
// result leaves the apply goroutine, so it must not share mutable memory with s.
type Op[S, R any] interface {
	Command
	Apply(s *S, tx *Tx) (R, error)
}

// None is the result of a command that only succeeds or fails.
type None struct{}

// Traits tell a node how to treat a command before it proposes it.
type Traits struct {
	Grows bool  // adds data, so it is refused past the memory budget
	Binds bool  // may leave state tied to its connection, whose close must then be logged
	Level Level // refused below this feature level

	// When a proxy repeats a request on another node, a command of a type that the request has
	// already run gets that one's result. These make exceptions.
	Repeatable bool // it runs again: that does no harm, and an old result could mislead
	Serial     bool // a request sends the same series each time, so the nth gets the nth result
	Stepwise   bool // a request may send several, so only an equal one counts as the same
}

// Definition ties a command's type to its code in the log.
type Definition[S any] struct {
	Code uint8 // unique within its kind of state, and never reused
	Traits
	Type reflect.Type
	New  func() Command
	// Apply runs a command that New made. The caller's Op type recovers the result's.
	Apply func(c Command, s *S, tx *Tx) (any, error)
}

// Define makes a row of a state package's command table from a method expression.
func Define[C, S, R any, P interface {
	*C
	Command
}](code uint8, apply func(P, *S, *Tx) (R, error), traits Traits) Definition[S] {
	return Definition[S]{
		Code:   code,
		Traits: traits,
		Type:   reflect.TypeFor[P](),
		New:    func() Command { return P(new(C)) },
		Apply:  func(c Command, s *S, tx *Tx) (any, error) { return apply(c.(P), s, tx) },
	}
}
