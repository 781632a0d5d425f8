package workload

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"

	"trivet/test/faults/history"
)

const (
	// keyLifetime moves the clients to a new key now and then. An operation of unknown outcome
	// stays open for ever, and the search is exponential in the number of those on one key.
	keyLifetime = 2 * time.Second
	searchLimit = time.Minute
)

func currentKey(c *Client) string {
	return fmt.Sprintf("%s.%d", c.workload, c.stage.History.Now()/keyLifetime)
}

// readEveryKey ends a workload by reading the keys that it has left behind, so that a write that
// was lost later still shows.
func readEveryKey(read func(*Client, string) history.Op) func(*Client) error {
	return func(c *Client) error {
		for key := range c.Past().ByKey() {
			if err := errorOf(read(c, key)); err != nil {
				return err
			}
		}
		return nil
	}
}

// A NotLinearizableError names a key whose operations fit no single order.
type NotLinearizableError struct {
	Key string

	model porcupine.Model
	info  porcupine.LinearizationInfo
}

func (e *NotLinearizableError) Error() string {
	return "the history of " + e.Key + " is not linearizable"
}

// Draw writes porcupine's picture of the key's history as an HTML page.
func (e *NotLinearizableError) Draw(path string) error {
	return porcupine.VisualizePath(e.model, e.info, path)
}

// linearizable returns a checker from a model of one key. step applies an operation to a state,
// which starts as S's zero value, and says whether the operation's results are the right ones.
func linearizable[S comparable](readVerb string, step func(S, history.Op) (S, bool)) func(history.Ops) error {
	model := porcupine.Model{
		Init: func() any { return *new(S) },
		Step: func(state, input, _ any) (bool, any) {
			op := input.(history.Op)
			next, fits := step(state.(S), op)
			return fits || op.Outcome == history.Unknown, next
		},
		DescribeOperation: func(input, _ any) string { return input.(history.Op).String() },
	}
	return func(ops history.Ops) error {
		keys := ops.Where(func(op history.Op) bool {
			return op.Outcome == history.OK || op.Outcome == history.Unknown && op.Verb != readVerb
		}).ByKey()
		for _, key := range slices.Sorted(maps.Keys(keys)) {
			switch result, info := porcupine.CheckOperationsVerbose(model, timeline(keys[key]), searchLimit); result {
			case porcupine.Illegal:
				return &NotLinearizableError{key, model, info}
			case porcupine.Unknown:
				return fmt.Errorf("no verdict on %s after %v", key, searchLimit)
			}
		}
		return nil
	}
}

// timeline leaves operations of unknown outcome open. One that never happened fits at the very end.
func timeline(ops history.Ops) []porcupine.Operation {
	operations := make([]porcupine.Operation, len(ops))
	lanes := map[int]int{}
	nextLane := 0
	for i, op := range ops {
		if _, ok := lanes[op.Client]; !ok {
			lanes[op.Client] = nextLane
			nextLane++
		}
		operations[i] = porcupine.Operation{ClientId: lanes[op.Client], Input: op, Call: int64(op.Start), Return: int64(op.End)}
		if op.Outcome == history.Unknown {
			operations[i].Return = math.MaxInt64
			delete(lanes, op.Client)
		}
	}
	return operations
}
