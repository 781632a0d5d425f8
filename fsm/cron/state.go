// Package cron holds recurring schedules.
//
// The state reads no expression and no time zone. An entry keeps only its next
// occurrence; the leader works out what is due and what comes after, and says so
// in a [Fire]. So replicas agree whatever their time-zone data.
//
// A Fire counts only if the entry is as its sender saw it, and it acts and moves
// the entry on in one step. So each occurrence happens once, whoever leads.
//
// From feature level 3, each occurrence is a [Run], which follows its job to the end.
// Overlaps and retries are decided here from the runs, so they hold through failovers.
package cron

import (
	"errors"
	"iter"
	"slices"

	"trivet/fsm/codec"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
	"trivet/fsm/schedule"
)

var (
	// ErrNoEntry means that no entry has that name.
	ErrNoEntry = errors.New("no such cron entry")
	// ErrNamedTwice means that a [Configure] lists an entry, a throttle or a policy more than once.
	ErrNamedTwice = errors.New("a cron entry, throttle or policy is named twice")
	// ErrStale means that the entry has changed or moved on since a [Fire] was planned.
	ErrStale = errors.New("the cron entry has moved on")
	// ErrEarly means that the cluster's agreed time has not reached that of a [Fire].
	ErrEarly = errors.New("the cluster's time has not reached the occurrence")
)

// Commands lists what the log may ask of this state.
var Commands = []op.Definition[State]{
	op.Define(1, (*Configure).Apply, op.Traits{Grows: true, Level: op.WorkflowLevel}),
	op.Define(2, (*Remove).Apply, op.Traits{Level: op.WorkflowLevel}),
	op.Define(3, (*Fire).Apply, op.Traits{Grows: true, Level: op.WorkflowLevel}),
	op.Define(4, (*configureAll).Apply, op.Traits{Grows: true, Level: op.ResilienceLevel}),
	op.Define(5, (*RunNow).Apply, op.Traits{Grows: true, Level: op.ResilienceLevel}),
	op.Define(6, (*Pause).Apply, op.Traits{Level: op.ResilienceLevel}),
	op.Define(7, (*Finish).Apply, op.Traits{Level: op.ResilienceLevel}),
}

// State is the replicated state of this package.
type State struct {
	byName ordered.Map[string, *Entry]
	byNext ordered.Set[*Entry]
	ready  ordered.Set[*Entry] // those that may start a queued occurrence

	runs ordered.Set[*Run] // by entry and number
	// Each open run is in one of these, and so is one whose job is dead.
	byJID, byScheduleID ordered.Map[string, *Run]
	byRetry             ordered.Set[*Run]

	jobs     *jobs.State
	schedule *schedule.State
}

// New returns empty state whose entries act on the given jobs and rules.
func New(jobs *jobs.State, schedule *schedule.State) *State {
	s := &State{
		byName: ordered.NewMap[string, *Entry](),
		byNext: ordered.NewSet(func(a, b *Entry) bool {
			return a.Next.At < b.Next.At || a.Next.At == b.Next.At && a.Name < b.Name
		}),
		ready:        ordered.NewSet(func(a, b *Entry) bool { return a.Name < b.Name }),
		runs:         ordered.NewSet(runBefore),
		byJID:        ordered.NewMap[string, *Run](),
		byScheduleID: ordered.NewMap[string, *Run](),
		byRetry:      ordered.NewSet(retriesEarlier),
	}
	return s.attach(jobs, schedule)
}

func (s *State) attach(jobs *jobs.State, schedule *schedule.State) *State {
	s.jobs, s.schedule = jobs, schedule
	jobs.SetObserver(s)
	schedule.SetObserver(s)
	return s
}

// Clone returns a copy that later commands leave alone.
func (s *State) Clone(jobs *jobs.State, schedule *schedule.State) *State {
	c := &State{
		byName: s.byName.Clone(), byNext: s.byNext.Clone(), ready: s.ready.Clone(),
		runs: s.runs.Clone(), byJID: s.byJID.Clone(), byScheduleID: s.byScheduleID.Clone(), byRetry: s.byRetry.Clone(),
	}
	return c.attach(jobs, schedule)
}

func (s *State) put(entry Entry) {
	old, replaced := s.byName.Set(entry.Name, &entry)
	if replaced {
		s.byNext.Delete(old)
		s.ready.Delete(old)
	}
	s.byNext.Set(&entry)
	if entry.mayDequeue() {
		s.ready.Set(&entry)
	}
}

func (s *State) delete(name string) bool {
	old, found := s.byName.Delete(name)
	if found {
		s.byNext.Delete(old)
		s.ready.Delete(old)
	}
	for _, run := range slices.Collect(s.Runs(name)) {
		s.deleteRun(name, run.Number)
	}
	return found
}

// Len returns the number of entries.
func (s *State) Len() int { return s.byName.Len() }

// Entry returns the entry with the given name.
func (s *State) Entry(name string) (Entry, bool) {
	if entry, found := s.byName.Get(name); found {
		return *entry, true
	}
	return Entry{}, false
}

// Entries yields the entries that the page selects, in order of name.
func (s *State) Entries(page ordered.Page) iter.Seq2[string, Entry] {
	return func(yield func(string, Entry) bool) {
		ordered.Names(s.byName, page)(func(name string, entry *Entry) bool { return yield(name, *entry) })
	}
}

// Upcoming yields the entries that are not yet planned, and then the rest, the next to occur first.
func (s *State) Upcoming() iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		s.byNext.Scan(func(entry *Entry) bool { return yield(*entry) })
	}
}

// Usage scans the state.
func (s *State) Usage() []op.Usage {
	const entryBytes, runBytes = 400, 220 // beside their text, indexes included
	entries, runs := op.Usage{Kind: "cron entries", Count: s.Len()}, op.Usage{Kind: "cron runs", Count: s.runs.Len()}
	for name, entry := range s.byName.Scan {
		entries.Bytes += int64(entryBytes + len(name) + len(entry.Schedule) + len(entry.Job) + 16*len(entry.Queued))
	}
	for run := range s.runs.Scan {
		runs.Bytes += int64(runBytes + len(run.ID) + len(run.Error) + len(run.Output))
	}
	return []op.Usage{entries, runs}
}

// Drop implements [op.Part]. Nothing here belongs to a connection.
func (*State) Drop(*op.Tx, op.Span, op.Departure) {}

const (
	recordEntry = 1
	recordRun   = 2
)

// Save implements [op.Part].
func (s *State) Save(put op.SaveFunc) {
	for _, entry := range s.byName.Scan {
		put(recordEntry, entry)
	}
	for run := range s.runs.Scan {
		put(recordRun, run)
	}
}

// Load implements [op.Part].
func (s *State) Load(kind uint8, record []byte) error {
	switch kind {
	case recordEntry:
		var entry Entry
		if err := codec.Decode(record, &entry); err != nil {
			return err
		}
		s.put(entry)
	case recordRun:
		var run Run
		if err := codec.Decode(record, &run); err != nil {
			return err
		}
		s.putRun(run)
	default:
		return op.ErrUnknownRecord
	}
	return nil
}
