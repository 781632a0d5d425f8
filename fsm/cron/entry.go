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

	Options // not among its Fields, which are those of feature level 2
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

// Overlap says what becomes of an occurrence while an earlier run has not ended.
type Overlap string

// The policies for overlapping runs.
const (
	Allow        Overlap = "" // it runs
	SkipOverlap  Overlap = "skip"
	QueueOverlap Overlap = "queue" // it waits its turn
)

// Options are the parts of a [Spec] that need [op.ResilienceLevel].
type Options struct {
	Overlap Overlap
	// The rest apply only to the runs of a rule.
	Retries uint32
	Backoff time.Duration // before the first retry; it doubles for each further one
	Timeout time.Duration // of each attempt; 0 for none
}

// Fields implements [codec.Value].
func (o *Options) Fields(c *codec.Codec) {
	codec.String(c, &o.Overlap)
	codec.Uint(c, &o.Retries)
	codec.Int(c, &o.Backoff)
	codec.Int(c, &o.Timeout)
}

// Queued is an occurrence that has yet to start.
type Queued struct {
	At     op.Wall
	Manual bool
}

// Fields implements [codec.Value].
func (q *Queued) Fields(c *codec.Codec) {
	codec.Int(c, &q.At)
	codec.Bool(c, &q.Manual)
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

	Last    op.Wall // the latest of the schedule's occurrences that was run or refused; 0 if none
	Note    string  // why the latest run was refused, if it was
	Runs    uint64
	Skipped uint64 // missed and left out by the policy, or left out because of an overlap
	Refused uint64

	// From [op.ResilienceLevel] on:
	Paused       bool     // Next is op.Never while this is true
	Queued       []Queued // oldest first
	Unfinished   uint32   // how many of its runs are open
	LastOutcome  Outcome  // of the newest run that has succeeded or failed, if any
	LastSuccess  op.Wall
	FailedInARow uint64
	lastRun      uint64  // the number of the newest run
	judgedRun    uint64  // the number of the run that gave LastOutcome
	lastManual   op.Wall // the latest [RunNow]; kept out of Last, since the leader plans from that
}

// LastRun returns the latest occurrence that was run or refused, be it the schedule's or an operator's, or 0.
func (e *Entry) LastRun() op.Wall { return max(e.Last, e.lastManual) }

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
	if codec.More(c, e.Options != Options{} || e.Paused || e.lastRun > 0) {
		e.Options.Fields(c)
		codec.Bool(c, &e.Paused)
		codec.Values(c, &e.Queued)
		codec.Uint(c, &e.Unfinished)
		codec.String(c, &e.LastOutcome)
		codec.Int(c, &e.LastSuccess)
		codec.Uint(c, &e.FailedInARow)
		codec.Uint(c, &e.lastRun)
		codec.Uint(c, &e.judgedRun)
		codec.Int(c, &e.lastManual)
	}
}

// startAfresh drops the planned occurrence, so that the leader plans from the present, unless the entry is paused.
func (e *Entry) startAfresh(tx *op.Tx) {
	e.Next, e.Since = Occurrence{}, 0
	if tx.WallAgreed {
		e.Since = tx.Wall
	}
	if e.Paused {
		e.Next = Occurrence{At: op.Never, Local: op.Never}
	}
}

// mayDequeue reports whether the first queued occurrence can start.
func (e *Entry) mayDequeue() bool {
	return len(e.Queued) > 0 && (e.Unfinished == 0 || e.Overlap == Allow)
}

// RunID names the job of the occurrence at the given time.
func (s *Spec) RunID(at op.Wall) string { return s.Name + at.Time().Format("-20060102T150405Z") }
