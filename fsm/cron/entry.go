package cron

import (
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
)

// Policy says which missed occurrences still run. The leader acts on it.
type Policy string

// The policies for missed occurrences.
const (
	Skip Policy = "skip" // none
	Once Policy = "once" // the latest
	All  Policy = "all"
)

// Spec is what a user says of an entry.
type Spec struct {
	Name     string
	Schedule string // a cron expression
	Zone     string
	Missed   Policy
	Grace    time.Duration // how late an occurrence may be before it counts as missed

	// An occurrence fires the rule with the id Rule or, if that is empty, pushes Job with a jid of its own.
	Rule string
	Job  jobs.Packed
}

// Fields implements [codec.Value].
func (s *Spec) Fields(c *codec.Codec) {
	codec.String(c, &s.Name)
	codec.String(c, &s.Schedule)
	codec.String(c, &s.Zone)
	codec.String(c, &s.Missed)
	codec.Int(c, &s.Grace)
	codec.String(c, &s.Rule)
	codec.String(c, &s.Job)
}

// Occurrence is one of a schedule's times.
type Occurrence struct {
	At op.Wall
	// Local is the time on the zone's clocks, as if that were UTC. The next occurrence
	// follows from it, so a leader that puts it at another instant does not repeat it.
	Local op.Wall
}

// Fields implements [codec.Value].
func (o *Occurrence) Fields(c *codec.Codec) {
	codec.Int(c, &o.At)
	codec.Int(c, &o.Local)
}

// Entry is a recurring schedule, and how far it has come.
type Entry struct {
	Spec
	Revision uint64     // the index of the log entry that last changed Spec or Since
	Since    op.Wall    // when its times were set; 0 until the cluster agrees on the time
	Next     Occurrence // zero until the leader has planned it

	Last    op.Wall // the latest occurrence that was run or refused; 0 if none
	Note    string  // why that one was refused, if it was
	Runs    uint64
	Skipped uint64 // missed, and left out by the policy
	Refused uint64
}

// Fields implements [codec.Value].
func (e *Entry) Fields(c *codec.Codec) {
	e.Spec.Fields(c)
	codec.Uint(c, &e.Revision)
	codec.Int(c, &e.Since)
	e.Next.Fields(c)
	codec.Int(c, &e.Last)
	codec.String(c, &e.Note)
	codec.Uint(c, &e.Runs)
	codec.Uint(c, &e.Skipped)
	codec.Uint(c, &e.Refused)
}

// RunID names the job of the occurrence at the given time.
func (s *Spec) RunID(at op.Wall) string { return s.Name + at.Time().Format("-20060102T150405Z") }
