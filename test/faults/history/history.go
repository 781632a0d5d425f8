// Package history records what the clients of a fault test asked and were told.
//
// An operation starts before its request is sent and ends after its reply is read, both on one
// monotonic clock. So if one ends before another starts, the cluster saw them in that order.
package history

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"
)

// An Outcome says whether an operation took effect.
type Outcome string

const (
	OK      Outcome = "ok"
	Failed  Outcome = "failed"  // it did not take effect, and never will
	Unknown Outcome = "unknown" // it may take effect at any time after its start
)

// Trouble is how an operation on a wire protocol went wrong for its client.
type Trouble string

const (
	ErrorReply Trouble = "error reply"
	NoReply    Trouble = "no reply"
	Closed     Trouble = "closed"
)

// An Op is one operation. What Key, Arg, Result and Number hold depends on the verb.
type Op struct {
	Workload string        `json:"workload"`
	Client   int           `json:"client"`
	Node     string        `json:"node,omitempty"`
	Start    time.Duration `json:"start_ns"`
	End      time.Duration `json:"end_ns"`
	Verb     string        `json:"verb"`
	Key      string        `json:"key,omitempty"`
	Arg      string        `json:"arg,omitempty"`
	Outcome  Outcome       `json:"outcome"`
	Result   string        `json:"result,omitempty"`
	Number   int64         `json:"number,omitempty"`
	Error    string        `json:"error,omitempty"`
	Trouble  Trouble       `json:"trouble,omitempty"`
}

func (op Op) String() string {
	return fmt.Sprintf("[%.4fs to %.4fs, client %d on %s: %s %s %q -> %s %q %d%s]", op.Start.Seconds(), op.End.Seconds(),
		op.Client, op.Node, op.Verb, op.Key, op.Arg, op.Outcome, op.Result, op.Number, op.Error)
}

// Ops is a list of operations, in the order in which they started.
type Ops []Op

// Where returns the operations that keep accepts.
func (ops Ops) Where(keep func(Op) bool) Ops {
	var kept Ops
	for _, op := range ops {
		if keep(op) {
			kept = append(kept, op)
		}
	}
	return kept
}

// Of returns one workload's operations.
func (ops Ops) Of(workload string) Ops {
	return ops.Where(func(op Op) bool { return op.Workload == workload })
}

// Tried returns the operations with one of the verbs that took effect or may have.
func (ops Ops) Tried(verbs ...string) Ops {
	return ops.Where(func(op Op) bool { return op.Outcome != Failed && slices.Contains(verbs, op.Verb) })
}

// Done returns the operations with one of the verbs that are known to have taken effect.
func (ops Ops) Done(verbs ...string) Ops {
	return ops.Where(func(op Op) bool { return op.Outcome == OK && slices.Contains(verbs, op.Verb) })
}

// ByKey groups the operations by key.
func (ops Ops) ByKey() map[string]Ops {
	groups := map[string]Ops{}
	for _, op := range ops {
		groups[op.Key] = append(groups[op.Key], op)
	}
	return groups
}

// Save writes one JSON object a line.
func (ops Ops) Save(path string) error {
	var lines bytes.Buffer
	encoder := json.NewEncoder(&lines)
	for _, op := range ops {
		if err := encoder.Encode(op); err != nil {
			return err
		}
	}
	return os.WriteFile(path, lines.Bytes(), 0o644)
}

// A Recorder collects operations from many goroutines.
type Recorder struct {
	began time.Time

	mu  sync.Mutex
	ops Ops
}

// NewRecorder starts a history's clock.
func NewRecorder() *Recorder { return &Recorder{began: time.Now()} }

// Now reads the history's clock.
func (r *Recorder) Now() time.Duration { return time.Since(r.began) }

// At places a wall time on the history's clock.
func (r *Recorder) At(wall time.Time) time.Duration { return wall.Round(0).Sub(r.began) }

// Add records a finished operation.
func (r *Recorder) Add(op Op) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ops = append(r.ops, op)
}

// Ops returns what has been recorded so far.
func (r *Recorder) Ops() Ops {
	r.mu.Lock()
	ops := slices.Clone(r.ops)
	r.mu.Unlock()
	slices.SortStableFunc(ops, func(a, b Op) int { return cmp.Compare(a.Start, b.Start) })
	return ops
}
