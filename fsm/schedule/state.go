// Package schedule holds timed jobs and the rules that run them.
//
// A job is planned until its time comes. It then takes the runner of the rule
// that matches it and is triggered, or fails for want of one. A leader claims
// triggered jobs as it finds room for them, and reports how each run ended.
// The triggered jobs are the only queue of runs that there is, so a new leader
// needs nothing from its predecessor. A runner that is [Kind.Inside] needs no
// leader: its job goes from planned to its end in one entry.
//
// Each job is in the index by id and in exactly one index by time, chosen by
// its status. Jobs and rules in an index are replaced, never modified.
package schedule

import (
	"errors"

	"trivet/fsm/codec"
	"trivet/fsm/imported"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
	"trivet/fsm/signals"
)

// Errors of commands that name something absent.
var (
	ErrNoJob  = errors.New("no such job")
	ErrNoRule = errors.New("no such rule")
)

// Commands lists what the log may ask of this state.
var Commands = []op.Definition[State]{
	op.Define(1, (*SetJob).Apply, op.Traits{Grows: true}),
	op.Define(2, (*RemoveJob).Apply, op.Traits{}),
	op.Define(3, (*SetRule).Apply, op.Traits{Grows: true}),
	op.Define(4, (*RemoveRule).Apply, op.Traits{}),
	op.Define(5, (*Claim).Apply, op.Traits{}),
	op.Define(6, (*Finish).Apply, op.Traits{}),
	op.Define(7, (*Prune).Apply, op.Traits{}),
	op.Define(8, (*Import).Apply, op.Traits{Grows: true}),
	op.Define(9, (*ForgetImports).Apply, op.Traits{}),
	op.Define(10, (*SetInsideRule).Apply, op.Traits{Grows: true, Level: op.WorkflowLevel}),
	op.Define(11, (*SetRuleWithin).Apply, op.Traits{Grows: true, Level: op.ResilienceLevel}),
	op.Define(12, (*RemoveRuleWithin).Apply, op.Traits{Level: op.ResilienceLevel}),
}

// jobsPerStep bounds the jobs that one entry or command fires, claims or prunes.
const jobsPerStep = 1024

// State is the replicated state of this package.
type State struct {
	jobs      ordered.Map[string, *Job] // by id
	planned   ordered.Set[timed]        // by due time
	triggered ordered.Set[timed]        // by due time
	finished  ordered.Set[timed]        // by the time they ended
	failed    int                       // of finished
	claimed   int                       // of triggered

	rules    ordered.Set[*Rule] // by id
	patterns ordered.Set[*Rule] // by pattern, then id

	imported imported.Marks

	// What the runners that are inside act on.
	queues  *jobs.State
	signals *signals.State

	observer Observer
}

// New returns empty state.
func New(queues *jobs.State, signals *signals.State) *State {
	return &State{
		observer:  noObserver{},
		queues:    queues,
		signals:   signals,
		jobs:      ordered.NewMap[string, *Job](),
		planned:   ordered.NewSet(earlier),
		triggered: ordered.NewSet(earlier),
		finished:  ordered.NewSet(earlier),
		rules:     ordered.NewSet(func(a, b *Rule) bool { return a.ID < b.ID }),
		patterns:  ordered.NewSet(patternBefore),
		imported:  imported.NewMarks(),
	}
}

// Clone returns a copy that later commands leave alone.
func (s *State) Clone(queues *jobs.State, signals *signals.State) *State {
	c := *s
	c.queues, c.signals, c.observer = queues, signals, noObserver{}
	c.jobs, c.planned = s.jobs.Clone(), s.planned.Clone()
	c.triggered, c.finished = s.triggered.Clone(), s.finished.Clone()
	c.rules, c.patterns = s.rules.Clone(), s.patterns.Clone()
	c.imported = s.imported.Clone()
	return &c
}

// Advance fires the jobs that are due, if the leader is in a position to run them.
func (s *State) Advance(tx *op.Tx) {
	if !tx.MayRun {
		return
	}
	waiting := s.triggered.Len()
	for range jobsPerStep {
		job, ok := s.planned.Min()
		if !ok || job.At > tx.Wall || tx.Exhausted() {
			break
		}
		s.fire(tx, *job.Job)
	}
	if s.triggered.Len() > waiting {
		tx.Announce(RunsWaiting{})
	}
}

// Next implements [op.Part].
func (s *State) Next() op.Deadlines {
	next := op.NoDeadlines()
	if job, ok := s.planned.Min(); ok {
		// The distance from now to a time long before 1970 would overflow a Duration.
		next.Run = max(job.At, 0)
	}
	return next
}

// Drop implements [op.Part]. Nothing here belongs to a connection.
func (s *State) Drop(*op.Tx, op.Span, op.Departure) {}

// Kinds of snapshot record.
const (
	recordRule = 1
	recordJob  = 2
	recordMark = 3
)

// Save implements [op.Part].
func (s *State) Save(put op.SaveFunc) {
	for rule := range s.rules.Scan {
		put(recordRule, rule)
	}
	for _, job := range s.jobs.Scan {
		put(recordJob, job)
	}
	s.imported.Save(put, recordMark)
}

// Load implements [op.Part].
func (s *State) Load(kind uint8, record []byte) error {
	switch kind {
	case recordRule:
		var rule Rule
		if err := codec.Decode(record, &rule); err != nil {
			return err
		}
		s.putRule(rule)
	case recordJob:
		var job Job
		if err := codec.Decode(record, &job); err != nil {
			return err
		}
		s.putJob(job)
	case recordMark:
		return s.imported.Load(record)
	default:
		return op.ErrUnknownRecord
	}
	return nil
}
