package cron

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
)

// This file is the life of a run, from feature level 3 on.
//
//	occur ──▶ skipped
//	  ├─────▶ queued ──┐
//	  └────────────────┴─▶ start ──▶ launch ──▶ attemptEnded ──▶ conclude
//	                                   ▲             │
//	                                   └─ back off ◀─┘  (a rule with retries left)
//
// The jobs and the schedules report back while they are in the middle of a change, so a report
// only records. Whatever must start because of it is left to the next entry's Advance.

const (
	// maxQueued bounds the occurrences that wait for an earlier run. Further ones are skipped.
	maxQueued = 100
	// maxBackoff is where the doubling ends, unless the first back-off is longer.
	maxBackoff = time.Hour
	// stepsPerRun is what starting a run costs of an entry's allowance.
	stepsPerRun = 8
)

// occur handles one occurrence. It returns the run, or false if the occurrence is queued.
func (s *State) occur(tx *op.Tx, name string, o Queued) (Run, bool) {
	entry, _ := s.Entry(name)
	busy := entry.Unfinished > 0 || len(entry.Queued) > 0
	switch {
	case !busy || entry.Overlap == Allow:
		return s.start(tx, entry, o), true
	case entry.Overlap == SkipOverlap:
		return s.skip(entry, o, 1, "the run before has not ended"), true
	case len(entry.Queued) >= maxQueued:
		return s.skip(entry, o, 1, fmt.Sprintf("%d occurrences are queued already", maxQueued)), true
	default:
		entry.Queued = append(slices.Clip(entry.Queued), o)
		s.put(entry)
		return Run{}, false
	}
}

// skip records, as one run, that count occurrences do not run.
func (s *State) skip(entry Entry, o Queued, count uint64, reason string) Run {
	entry.Skipped += count
	run := s.addRun(&entry, Run{At: o.At, Manual: o.Manual, Outcome: Skipped, Error: reason})
	s.put(entry)
	return run
}

// start makes the job of an occurrence.
func (s *State) start(tx *op.Tx, entry Entry, o Queued) Run {
	tx.Spend(stepsPerRun)
	run := Run{At: o.At, ID: entry.RunID(o.At), Manual: o.Manual, Outcome: Running, phase: backingOff}
	entry.Note = ""
	if o.Manual {
		run.ID += fmt.Sprint("-", entry.lastRun+1) // it may fall in the same second as another
		entry.lastManual = o.At
	} else {
		entry.Last = max(entry.Last, o.At)
	}
	if rule, found := s.schedule.Rule(entry.Rule); found && entry.Rule != "" {
		run.ID = rule.Pattern + run.ID
	}
	run = s.addRun(&entry, run)
	s.put(entry)

	err := s.launch(tx, &entry.Spec, run)
	entry, _ = s.Entry(entry.Name) // a run may end at once
	if err != nil {
		entry.Refused, entry.Note = entry.Refused+1, err.Error()
	} else {
		entry.Runs++
	}
	s.put(entry)
	current, _ := s.runs.Get(&run)
	return *current
}

// launch pushes a run's job or fires its rule. If that is refused, the run ends.
func (s *State) launch(tx *op.Tx, spec *Spec, run Run) (err error) {
	following := s.byJID
	run.phase, run.RetryAt = onJob, 0
	if spec.Rule != "" {
		following, run.phase = s.byScheduleID, onRule
	}
	if other, taken := following.Get(run.ID); taken {
		s.conclude(tx, *other, "a later run has taken its id")
	}
	s.putRun(run)
	if spec.Rule != "" {
		err = s.schedule.FireRuleAs(tx, spec.Rule, run.ID, run.At)
	} else {
		err = s.push(tx, spec, run.ID)
	}
	switch {
	case errors.Is(err, jobs.ErrNotUnique):
		run.Outcome, run.ID, run.Error = Skipped, "", err.Error()
		entry, _ := s.Entry(run.Entry)
		s.closeRun(&entry, run)
		s.put(entry)
	case err != nil:
		s.conclude(tx, run, err.Error())
	}
	return err
}

func (s *State) attemptStarted(tx *op.Tx, run Run) {
	run.Attempts, run.Started, run.Ended = run.Attempts+1, tx.Wall, 0
	s.putRun(run)
}

// attemptEnded takes the end of a rule's attempt, which has succeeded if reason is empty.
func (s *State) attemptEnded(tx *op.Tx, run Run, reason string) {
	entry, _ := s.Entry(run.Entry)
	if reason == "" || entry.Rule == "" || run.retries >= entry.Retries {
		s.conclude(tx, run, reason)
		return
	}
	wait := max(entry.Backoff, time.Millisecond)
	for doubled := uint32(0); doubled < run.retries && wait < maxBackoff; doubled++ {
		wait = min(2*wait, maxBackoff)
	}
	run.phase, run.retries, run.RetryAt = backingOff, run.retries+1, tx.Elapsed.Add(wait)
	run.Ended, run.Error = tx.Wall, clip(reason)
	s.putRun(run)
}

// judge gives a run its outcome: a success if reason is empty. The entry takes
// that outcome as its own, unless a newer run has already had one.
func judge(tx *op.Tx, entry *Entry, run *Run, reason string) {
	firstFailure := reason != "" && run.Outcome != Failed
	run.Outcome, run.Error = Failed, clip(reason)
	if run.Ended == 0 {
		run.Ended = tx.Wall
	}
	if reason == "" {
		run.Outcome, entry.LastSuccess = Succeeded, tx.Wall
	}
	if run.Number >= entry.judgedRun {
		entry.judgedRun, entry.LastOutcome = run.Number, run.Outcome
		if reason == "" {
			entry.FailedInARow = 0
		}
	}
	if firstFailure && entry.LastOutcome == Failed {
		entry.FailedInARow++
	}
}

// conclude ends a run for good. One whose job was dead keeps its outcome.
func (s *State) conclude(tx *op.Tx, run Run, reason string) {
	if run.phase == jobDead {
		run.phase = ended
		s.putRun(run)
		return
	}
	entry, _ := s.Entry(run.Entry)
	judge(tx, &entry, &run, reason)
	s.closeRun(&entry, run)
	s.put(entry)
}

// closeRun stops following a run, and deletes it unless it is among the latest. The caller must store the entry.
func (s *State) closeRun(entry *Entry, run Run) {
	run.phase, run.RetryAt = ended, 0
	entry.Unfinished--
	if run.Number+KeptRuns > entry.lastRun {
		s.putRun(run)
	} else {
		s.deleteRun(run.Entry, run.Number)
	}
}

// Advance implements [op.Part]. It starts retries and queued occurrences; the others come by [Fire].
func (s *State) Advance(tx *op.Tx) {
	for !tx.Exhausted() {
		run, found := s.byRetry.Min()
		if !found || run.RetryAt > tx.Elapsed {
			break
		}
		tx.Spend(stepsPerRun)
		if entry, _ := s.Entry(run.Entry); entry.Rule == "" {
			s.conclude(tx, *run, run.Error) // the entry has been changed to push a job
		} else {
			_ = s.launch(tx, &entry.Spec, *run) // the run keeps the error
		}
	}
	for !tx.Exhausted() {
		ready, found := s.ready.Min()
		if !found {
			break
		}
		entry := *ready
		next := entry.Queued[0]
		entry.Queued = entry.Queued[1:]
		s.start(tx, entry, next)
	}
}

// Next implements [op.Part].
func (s *State) Next() op.Deadlines {
	next := op.NoDeadlines()
	if run, found := s.byRetry.Min(); found {
		next.Elapsed = run.RetryAt
	}
	if s.ready.Len() > 0 {
		next.Elapsed = 0
	}
	return next
}

// JobChanged implements [jobs.Observer].
func (s *State) JobChanged(tx *op.Tx, news jobs.News) {
	stored, found := s.byJID.Get(news.JID)
	if !found {
		return
	}
	switch run := *stored; news.Step {
	case jobs.StepStarted:
		if run.phase == jobDead {
			entry, _ := s.Entry(run.Entry)
			run.phase, entry.Unfinished = onJob, entry.Unfinished+1
			s.put(entry)
		}
		s.attemptStarted(tx, run)
	case jobs.StepWaiting:
		run.Ended = tx.Wall
		s.putRun(run)
	case jobs.StepRetrying:
		// The run counts as failed at once, since a job's retries can go on for weeks.
		entry, _ := s.Entry(run.Entry)
		judge(tx, &entry, &run, news.Attempt.Error)
		s.putRun(run)
		s.put(entry)
	case jobs.StepSucceeded:
		s.conclude(tx, run, "")
	case jobs.StepDied, jobs.StepFailed:
		s.conclude(tx, run, cmp.Or(news.Attempt.Error, "the job failed"))
		if concluded, kept := s.runs.Get(&run); kept && news.Step == jobs.StepDied {
			run = *concluded
			run.phase = jobDead
			s.putRun(run)
		}
	}
}

// JobsFlushed implements [jobs.Observer].
func (s *State) JobsFlushed(tx *op.Tx) {
	for _, run := range s.byJID.Clone().Scan {
		s.conclude(tx, *run, "the job was deleted by FLUSH")
	}
}

// RunStarted implements [schedule.Observer].
func (s *State) RunStarted(tx *op.Tx, id string) {
	if run, found := s.byScheduleID.Get(id); found {
		s.attemptStarted(tx, *run)
	}
}

// RunEnded implements [schedule.Observer].
func (s *State) RunEnded(tx *op.Tx, job schedule.Job) {
	run, found := s.byScheduleID.Get(job.ID)
	switch {
	case !found:
	case job.Status == schedule.Executed:
		s.attemptEnded(tx, *run, "")
	case job.Note == schedule.NoteInterrupted: // a retry would break the promise of at most once
		s.conclude(tx, *run, job.Note)
	default:
		s.attemptEnded(tx, *run, cmp.Or(job.Note, "the run failed"))
	}
}

// RunWithdrawn implements [schedule.Observer].
func (s *State) RunWithdrawn(tx *op.Tx, id string) {
	if run, found := s.byScheduleID.Get(id); found {
		s.conclude(tx, *run, "its schedule was removed or set again")
	}
}
