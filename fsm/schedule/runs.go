package schedule

import (
	"fmt"
	"iter"
	"slices"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// Notes of the failures that the state decides by itself.
const (
	NoteNoRule      = "no rule matches the job"
	NoteInterrupted = "the leader changed during the run, and runs are at most once"
)

// RunKey tells one firing of a job from every other. Attempts at it share the key.
type RunKey struct{ High, Low uint64 }

// Fields implements [codec.Value].
func (k *RunKey) Fields(c *codec.Codec) {
	codec.Uint(c, &k.High)
	codec.Uint(c, &k.Low)
}

func (k RunKey) String() string { return fmt.Sprintf("%016x%016x", k.High, k.Low) }

// run is what a triggered job needs to be run.
type run struct {
	key      RunKey
	runner   Runner
	leader   uint64 // Claim.Leader of the latest attempt; 0 while it waits for its first
	attempts uint32
}

func (r *run) Fields(c *codec.Codec) {
	r.key.Fields(c)
	r.runner.Fields(c)
	codec.Uint(c, &r.leader)
	codec.Uint(c, &r.attempts)
}

// Attempt is a run that a leader has claimed.
type Attempt struct {
	JobID  string
	At     op.Wall
	RuleID string
	Runner Runner
	Key    RunKey
	Number uint32 // from 1
}

// RunsWaiting is announced by an entry that triggered jobs.
type RunsWaiting struct{}

// IsEvent implements [op.Event].
func (RunsWaiting) IsEvent() {}

// Abandoned is announced for a job that failed without a Finish.
type Abandoned struct {
	Job  Job
	Kind Kind // empty if no rule matched
}

// IsEvent implements [op.Event].
func (Abandoned) IsEvent() {}

// fire moves on a job that has fallen due.
func (s *State) fire(tx *op.Tx, job Job) {
	rule, ok := s.RuleFor(job)
	if !ok {
		tx.Announce(Abandoned{Job: s.end(tx, job, Failed, NoteNoRule)})
		return
	}
	s.trigger(tx, job, rule)
}

// RuleFor returns the rule that would run a planned job: the one that FireRule gave it, or else the best match.
func (s *State) RuleFor(job Job) (Rule, bool) {
	if job.RuleID != "" {
		return s.Rule(job.RuleID)
	}
	return s.Match(job.ID)
}

// idBytesPerStep is how much of an id costs a step to match and to copy. An imported one may have megabytes.
const idBytesPerStep = 1024

func (s *State) trigger(tx *op.Tx, job Job, rule Rule) {
	tx.Spend(2 + len(job.ID)/idBytesPerStep)
	job.Status, job.RuleID = Triggered, rule.ID
	job.run = &run{key: RunKey{tx.Random(), tx.Random()}, runner: rule.Runner}
	if rule.Runner.Kind.Inside() && tx.Level >= op.WorkflowLevel {
		status, note := s.runInside(tx, job.ID, rule.Runner)
		tx.Announce(RanInside{Job: s.end(tx, job, status, note), Kind: rule.Runner.Kind})
		return
	}
	s.putJob(job)
}

// FireRule gives a rule, whatever other rules match, a job that fell due at the
// given time. The job's id is the rule's pattern followed by suffix. If the
// entry's allowance is used up, the job is planned instead, and a later entry fires it.
func (s *State) FireRule(tx *op.Tx, ruleID, suffix string, at op.Wall) error {
	rule, _ := s.Rule(ruleID)
	return s.FireRuleAs(tx, ruleID, rule.Pattern+suffix, at)
}

// FireRuleAs is [State.FireRule] for a job with the given id.
func (s *State) FireRuleAs(tx *op.Tx, ruleID, id string, at op.Wall) error {
	rule, found := s.Rule(ruleID)
	if !found {
		return ErrNoRule
	}
	job := Job{ID: id, At: at, RuleID: ruleID}
	if tx.Exhausted() {
		s.putJob(job)
		return nil
	}
	s.trigger(tx, job, rule)
	tx.Announce(RunsWaiting{})
	return nil
}

// end records a job's outcome, with its rule too if it had one.
func (s *State) end(tx *op.Tx, job Job, status Status, note string) Job {
	hadRule := job.run != nil
	job.Status, job.Ended, job.Note, job.run = status, tx.Wall, note, nil
	s.putJob(job)
	if rule, ok := s.Rule(job.RuleID); ok && hadRule {
		rule.Last = &job
		if status == Failed {
			rule.LastFailure = &job
		}
		s.putRule(rule)
	}
	s.observer.RunEnded(tx, job)
	return job
}

// Claim hands a leader triggered jobs to run, the earliest due first: those that
// wait, and those that an earlier leader claimed and never finished. A leader
// that did not learn the result of its claim gets the same attempts again.
type Claim struct {
	// Leader is the index at which the claimant's term began. It fences off a
	// deposed leader's late claim.
	Leader uint64
	Slots  uint32
	// Running is what the claimant is still at work on, from this term or another.
	Running []RunKey
	// AtMostOnce fails the jobs that an earlier leader claimed, as they may have run.
	AtMostOnce bool
}

// Fields implements [codec.Value].
func (cl *Claim) Fields(c *codec.Codec) {
	codec.Uint(c, &cl.Leader)
	codec.Uint(c, &cl.Slots)
	codec.Values(c, &cl.Running)
	codec.Bool(c, &cl.AtMostOnce)
}

// Apply implements [op.Op].
func (cl *Claim) Apply(s *State, tx *op.Tx) ([]Attempt, error) {
	var attempts []Attempt
	for _, job := range slices.Collect(s.claimable(cl)) {
		r := *job.run
		if r.leader != cl.Leader {
			if r.leader != 0 && cl.AtMostOnce {
				tx.Announce(Abandoned{Job: s.end(tx, job, Failed, NoteInterrupted), Kind: r.runner.Kind})
				continue
			}
			r.leader, r.attempts = cl.Leader, r.attempts+1
			job.run = &r
			s.putJob(job)
			s.observer.RunStarted(tx, job.ID)
		}
		attempts = append(attempts, Attempt{
			JobID: job.ID, At: job.At, RuleID: job.RuleID, Runner: r.runner, Key: r.key, Number: r.attempts,
		})
	}
	return attempts, nil
}

// Claimable reports whether the claim would find a job.
func (s *State) Claimable(cl *Claim) bool {
	for range s.claimable(cl) {
		return true
	}
	return false
}

func (s *State) claimable(cl *Claim) iter.Seq[Job] {
	return func(yield func(Job) bool) {
		running := make(map[RunKey]bool, len(cl.Running))
		for _, key := range cl.Running {
			running[key] = true
		}
		slots := min(cl.Slots, jobsPerStep)
		for job := range s.triggered.Scan {
			if job.run.leader > cl.Leader || running[job.run.key] {
				continue
			}
			if slots == 0 || !yield(*job.Job) {
				return
			}
			slots--
		}
	}
}

// Finish reports how an attempt ended. It returns false, and changes nothing, if
// the job has since been set again, removed, or claimed by a later leader.
type Finish struct {
	JobID   string
	Key     RunKey
	Attempt uint32
	Failed  bool
	Note    string
}

// Fields implements [codec.Value].
func (f *Finish) Fields(c *codec.Codec) {
	codec.String(c, &f.JobID)
	f.Key.Fields(c)
	codec.Uint(c, &f.Attempt)
	codec.Bool(c, &f.Failed)
	codec.String(c, &f.Note)
}

// Apply implements [op.Op].
func (f *Finish) Apply(s *State, tx *op.Tx) (bool, error) {
	job, _ := s.Job(f.JobID)
	if job.run == nil || job.run.key != f.Key || job.run.attempts != f.Attempt {
		return false, nil
	}
	status := Executed
	if f.Failed {
		status = Failed
	}
	s.end(tx, job, status, f.Note)
	return true, nil
}
