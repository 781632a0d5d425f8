package schedule

import (
	"fmt"
	"strings"

	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/fsm/signals"
)

// Notes of runs inside the state machine.
const (
	NoteNoListener = "nobody was listening"
	NoteLineBreak  = "a signal cannot carry an id with a line break"
	NoteLongID     = "a signal cannot carry an id of more than 8 KiB"
	noteBadRunner  = "the rule has the wrong number of arguments"
)

// Inside reports whether the kind acts on the replicated state itself. Such a run
// is part of the entry that ends its job, so it happens exactly once.
func (k Kind) Inside() bool { return k == Faktory || k == Signal }

// SetInsideRule is [SetRule] for a kind that runs inside, which an older node would not do.
type SetInsideRule struct{ SetRule }

// Apply implements [op.Op].
func (r *SetInsideRule) Apply(s *State, tx *op.Tx) (op.None, error) { return r.SetRule.Apply(s, tx) }

// NewSetRule returns the command that sets a rule with the given runner.
func NewSetRule(id, pattern string, runner Runner) op.Op[State, op.None] {
	set := SetRule{ID: id, Pattern: pattern, Runner: runner}
	if runner.Kind.Inside() {
		return &SetInsideRule{set}
	}
	return &set
}

// RanInside is announced for a job that ended by a run inside the state machine.
type RanInside struct {
	Job  Job
	Kind Kind
}

// IsEvent implements [op.Event].
func (RanInside) IsEvent() {}

func (s *State) runInside(tx *op.Tx, jobID string, runner Runner) (status Status, note string) {
	switch args := runner.Args; {
	case runner.Kind == Faktory && len(args) == 2:
		job := jobs.Job{
			Queue: args[0], Type: args[1], JID: RunKey{tx.Random(), tx.Random()}.String(),
			Args: argsOf(jobID), Created: tx.Wall, Retry: jobs.DefaultRetry,
		}
		if err := s.queues.Add(tx, job.Pack()); err != nil {
			return Failed, err.Error()
		}
		return Executed, ""
	case runner.Kind != Signal || len(args) != 1:
		return Failed, noteBadRunner
	case strings.ContainsAny(jobID, "\r\n"):
		return Failed, NoteLineBreak
	case len(jobID) > signals.MaxPayloadBytes && tx.Level >= op.ResilienceLevel:
		return Failed, NoteLongID
	case s.signals.Send(tx, signals.Signal{Channel: args[0], Payload: jobID}) == 0:
		return Executed, NoteNoListener
	default:
		return Executed, ""
	}
}

// argsOf returns a JSON array of one string. It does without encoding/json, whose
// escapes have changed between releases of Go.
func argsOf(id string) string {
	var args strings.Builder
	for _, r := range id {
		if r < ' ' || r == '"' || r == '\\' {
			fmt.Fprintf(&args, `\u%04x`, r)
		} else {
			args.WriteRune(r)
		}
	}
	return `["` + args.String() + `"]`
}
