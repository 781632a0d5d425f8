package cron

import (
	"iter"
	"math"
	"strings"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

const (
	// KeptRuns is how many of an entry's latest runs stay after they have ended.
	KeptRuns = 20
	// maxOpenRuns bounds the unfinished runs that an entry follows. Past that, it loses sight of the oldest.
	maxOpenRuns = 256
	// maxTextBytes bounds a run's error and its output.
	maxTextBytes = 1024
)

// Outcome is what has become of a run.
type Outcome string

// The outcomes. A job that waits for a retry has Failed, and may yet succeed.
const (
	Running   Outcome = "running"
	Succeeded Outcome = "succeeded"
	Failed    Outcome = "failed"
	Skipped   Outcome = "skipped"
)

// phase is what a run waits for.
type phase uint8

const (
	ended      phase = iota // nothing
	onJob                   // the Faktory job with its ID
	onRule                  // the schedule with its ID
	backingOff              // RetryAt
	jobDead                 // nothing, unless an operator enqueues its job again
)

// Run is one occurrence of an entry, from feature level 3 on. Runs in a tree are replaced, never modified.
type Run struct {
	Entry  string
	Number uint64  // from 1, for each entry
	At     op.Wall // of the occurrence
	ID     string  // the jid or the schedule's id; empty if it was skipped
	Manual bool

	Outcome  Outcome
	Attempts uint32  // that have started
	Started  op.Wall // of the latest attempt, or 0
	Ended    op.Wall // of the latest attempt; 0 while that is running
	Error    string  // why it failed or was skipped
	Output   string  // the end of what a rule's program printed

	phase   phase
	retries uint32     // of a rule, so far
	RetryAt op.Elapsed // while it backs off
}

// Fields implements [codec.Value].
func (r *Run) Fields(c *codec.Codec) {
	codec.String(c, &r.Entry)
	codec.Uint(c, &r.Number)
	codec.Int(c, &r.At)
	codec.String(c, &r.ID)
	codec.Bool(c, &r.Manual)
	codec.String(c, &r.Outcome)
	codec.Uint(c, &r.Attempts)
	codec.Int(c, &r.Started)
	codec.Int(c, &r.Ended)
	codec.String(c, &r.Error)
	codec.String(c, &r.Output)
	codec.Uint(c, &r.phase)
	codec.Uint(c, &r.retries)
	codec.Int(c, &r.RetryAt)
	if r.phase > jobDead {
		c.Fail()
	}
}

// Open reports whether more may come of the run by itself.
func (r *Run) Open() bool { return r.phase != ended && r.phase != jobDead }

func runBefore(a, b *Run) bool { return a.Entry < b.Entry || a.Entry == b.Entry && a.Number < b.Number }

func retriesEarlier(a, b *Run) bool {
	return a.RetryAt < b.RetryAt || a.RetryAt == b.RetryAt && runBefore(a, b)
}

// Runs yields an entry's latest runs, the newest first, and then the older ones that are still open.
func (s *State) Runs(name string) iter.Seq[Run] {
	return func(yield func(Run) bool) {
		s.runs.Descend(&Run{Entry: name, Number: math.MaxUint64}, func(r *Run) bool { return r.Entry == name && yield(*r) })
	}
}

func (s *State) putRun(run Run) {
	old, replaced := s.runs.Set(&run)
	if replaced {
		s.unindexRun(old)
	}
	switch run.phase {
	case onJob, jobDead:
		s.byJID.Set(run.ID, &run)
	case onRule:
		s.byScheduleID.Set(run.ID, &run)
	case backingOff:
		s.byRetry.Set(&run)
	case ended:
	}
}

func (s *State) deleteRun(name string, number uint64) {
	old, found := s.runs.Delete(&Run{Entry: name, Number: number})
	if found {
		s.unindexRun(old)
	}
}

func (s *State) unindexRun(run *Run) {
	switch run.phase {
	case onJob, jobDead:
		s.byJID.Delete(run.ID)
	case onRule:
		s.byScheduleID.Delete(run.ID)
	case backingOff:
		s.byRetry.Delete(run)
	case ended:
	}
}

// addRun numbers and stores an entry's newest run, and drops the one that has thereby become too old.
// The caller must store the entry.
func (s *State) addRun(entry *Entry, run Run) Run {
	entry.lastRun++
	run.Entry, run.Number = entry.Name, entry.lastRun
	s.putRun(run)
	if old, found := s.runs.Get(&Run{Entry: entry.Name, Number: run.Number - KeptRuns}); found && !old.Open() {
		s.deleteRun(entry.Name, old.Number)
	}
	if run.Open() {
		entry.Unfinished++
	}
	// An ended run is kept only among the latest KeptRuns, so with this many runs the oldest is an open one.
	for ; entry.Unfinished > maxOpenRuns; entry.Unfinished-- {
		if oldest, found := s.runs.Seek(&Run{Entry: entry.Name}); found {
			s.deleteRun(entry.Name, oldest.Number)
		}
	}
	return run
}

// clip cuts text to a length that a run may keep, and lets go of the rest.
func clip(text string) string {
	return strings.Clone(strings.ToValidUTF8(text[:min(len(text), maxTextBytes)], ""))
}
