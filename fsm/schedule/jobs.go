package schedule

import (
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// Status is how far a job has come.
type Status uint8

// The statuses, in the order that a job passes through them.
const (
	Planned Status = iota
	Triggered
	Executed
	Failed
)

func (s Status) String() string {
	return [...]string{"planned", "triggered", "executed", "failed"}[s]
}

// Job is something to be run once, at a time.
type Job struct {
	ID     string
	At     op.Wall // when it falls due; only SetJob changes it
	Status Status
	RuleID string  // of the rule that it met on falling due, if any
	Ended  op.Wall // when it became executed or failed
	Note   string  // why it failed, or a warning from a run that succeeded

	run *run // set exactly while it is triggered
}

// Fields implements [codec.Value].
func (j *Job) Fields(c *codec.Codec) {
	codec.String(c, &j.ID)
	codec.Int(c, &j.At)
	codec.Uint(c, &j.Status)
	codec.String(c, &j.RuleID)
	codec.Int(c, &j.Ended)
	codec.String(c, &j.Note)
	codec.Optional(c, &j.run)
	if j.Status > Failed || (j.Status == Triggered) != (j.run != nil) {
		c.Fail()
	}
}

// timed is a job in an index by time. With the time beside it, a search loads none of the jobs that it passes.
type timed struct {
	time op.Wall
	*Job
}

func (j *Job) timed() timed {
	if j.Status == Planned || j.Status == Triggered {
		return timed{j.At, j}
	}
	return timed{j.Ended, j}
}

func earlier(a, b timed) bool { return a.time < b.time || a.time == b.time && a.ID < b.ID }

// putJob stores job in place of any other with its id.
func (s *State) putJob(job Job) {
	old, replaced := s.jobs.Set(job.ID, &job)
	if replaced {
		s.unindex(old)
	}
	s.timeIndex(job.Status).Set(job.timed())
	s.count(&job, 1)
}

func (s *State) deleteJob(id string) bool {
	old, found := s.jobs.Delete(id)
	if found {
		s.unindex(old)
	}
	return found
}

func (s *State) unindex(job *Job) {
	s.timeIndex(job.Status).Delete(job.timed())
	s.count(job, -1)
}

func (s *State) timeIndex(status Status) ordered.Set[timed] {
	switch status {
	case Planned:
		return s.planned
	case Triggered:
		return s.triggered
	default:
		return s.finished
	}
}

func (s *State) count(job *Job, change int) {
	switch {
	case job.Status == Failed:
		s.failed += change
	case job.Status == Triggered && job.run.leader != 0:
		s.claimed += change
	}
}

// SetJob plans a job, whatever became of an earlier one with its id.
type SetJob struct {
	ID string
	At op.Wall
}

// Fields implements [codec.Value].
func (j *SetJob) Fields(c *codec.Codec) {
	codec.String(c, &j.ID)
	codec.Int(c, &j.At)
}

// Apply implements [op.Op].
func (j *SetJob) Apply(s *State, tx *op.Tx) (op.None, error) {
	s.observer.RunWithdrawn(tx, j.ID)
	s.putJob(Job{ID: j.ID, At: j.At})
	return op.None{}, nil
}

// RemoveJob forgets a job in any status.
type RemoveJob struct {
	ID string
}

// Fields implements [codec.Value].
func (r *RemoveJob) Fields(c *codec.Codec) { codec.String(c, &r.ID) }

// Apply implements [op.Op].
func (r *RemoveJob) Apply(s *State, tx *op.Tx) (op.None, error) {
	s.observer.RunWithdrawn(tx, r.ID)
	if !s.deleteJob(r.ID) {
		return op.None{}, ErrNoJob
	}
	return op.None{}, nil
}

// Prune forgets jobs that ended at least Keep ago, oldest first, and returns how
// many. It takes a bounded number; [State.Prunable] tells whether more are left.
type Prune struct {
	Keep time.Duration
}

// Fields implements [codec.Value].
func (p *Prune) Fields(c *codec.Codec) { codec.Int(c, &p.Keep) }

// Apply implements [op.Op].
func (p *Prune) Apply(s *State, tx *op.Tx) (int, error) {
	pruned := 0
	for ; tx.WallAgreed && pruned < jobsPerStep && s.Prunable(p.Keep, tx.Wall); pruned++ {
		oldest, _ := s.finished.Min()
		s.deleteJob(oldest.ID)
	}
	return pruned, nil
}

// Prunable reports whether any job ended at least keep before now.
func (s *State) Prunable(keep time.Duration, now op.Wall) bool {
	oldest, ok := s.finished.Min()
	return ok && oldest.Ended.Add(keep) <= now
}
