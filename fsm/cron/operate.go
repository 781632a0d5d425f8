package cron

import (
	"fmt"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
)

// RunNow makes an occurrence of the present moment, also for a paused entry. The entry's Overlap applies to it.
type RunNow struct{ Name string }

// Fields implements [codec.Value].
func (r *RunNow) Fields(c *codec.Codec) { codec.String(c, &r.Name) }

// Apply implements [op.Op]. Its result is nil if the occurrence is queued.
func (r *RunNow) Apply(s *State, tx *op.Tx) (*Run, error) {
	if _, found := s.Entry(r.Name); !found {
		return nil, ErrNoEntry
	}
	if run, made := s.occur(tx, r.Name, Queued{At: tx.Wall, Manual: true}); made {
		return &run, nil
	}
	return nil, nil //nolint:nilnil // no run yet is a result
}

// Pause stops or resumes an entry's occurrences. Those that fall in a pause are not missed ones, and never run.
// A pause skips what is queued. Runs that have begun go on, with their retries.
type Pause struct {
	Name   string
	Paused bool
}

// Fields implements [codec.Value].
func (p *Pause) Fields(c *codec.Codec) {
	codec.String(c, &p.Name)
	codec.Bool(c, &p.Paused)
}

// Apply implements [op.Op].
func (p *Pause) Apply(s *State, tx *op.Tx) (op.None, error) {
	entry, found := s.Entry(p.Name)
	if !found {
		return op.None{}, ErrNoEntry
	}
	if entry.Paused == p.Paused {
		return op.None{}, nil
	}
	entry.Paused, entry.Revision = p.Paused, tx.Index
	entry.startAfresh(tx)
	if queued := entry.Queued; p.Paused && len(queued) > 0 {
		entry.Queued = nil
		s.skip(entry, queued[0], uint64(len(queued)), fmt.Sprintf("the entry was paused with %d queued", len(queued)))
	} else {
		s.put(entry)
	}
	return op.None{}, nil
}

// Finish is [schedule.Finish] for the run of an entry, which also keeps the end of the output.
type Finish struct {
	schedule.Finish
	Output string
}

// Fields implements [codec.Value].
func (f *Finish) Fields(c *codec.Codec) {
	f.Finish.Fields(c)
	codec.String(c, &f.Output)
}

// Apply implements [op.Op].
func (f *Finish) Apply(s *State, tx *op.Tx) (bool, error) {
	followed, found := s.byScheduleID.Get(f.JobID)
	counted, err := f.Finish.Apply(s.schedule, tx)
	if found && counted {
		if stored, kept := s.runs.Get(followed); kept {
			run := *stored
			run.Output = clip(f.Output)
			s.putRun(run)
		}
	}
	return counted, err
}

// Timeout returns how long an attempt at a schedule may take, or 0, and whether the schedule is an entry's run at all.
func (s *State) Timeout(scheduleID string) (timeout time.Duration, isRun bool) {
	run, found := s.byScheduleID.Get(scheduleID)
	if !found {
		return 0, false
	}
	entry, _ := s.Entry(run.Entry)
	return entry.Timeout, true
}
