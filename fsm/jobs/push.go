package jobs

import (
	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// Push stores jobs in order, all or none: each in its queue, or as scheduled until it is due.
type Push struct{ Jobs []Packed }

// Fields implements [codec.Value].
func (p *Push) Fields(c *codec.Codec) { codec.Slice(c, &p.Jobs, codec.String) }

// Apply implements [op.Op].
func (p *Push) Apply(s *State, tx *op.Tx) (op.None, error) {
	for _, packed := range p.Jobs {
		if job, ok := packed.unpackNew(tx); !ok || job.Extras != "" {
			return op.None{}, ErrBadJob
		}
	}
	for _, job := range p.Jobs {
		_ = s.accept(tx, job, nil) // only options can make it refuse a job
	}
	return op.None{}, nil
}

// Submit is [Push] for jobs that may have [Options]. It stores those that it can,
// in order. Its result has, for each job, nil or why [State.Add] refused it.
type Submit struct{ Jobs []Packed }

// Fields implements [codec.Value].
func (sb *Submit) Fields(c *codec.Codec) { codec.Slice(c, &sb.Jobs, codec.String) }

// Apply implements [op.Op].
func (sb *Submit) Apply(s *State, tx *op.Tx) ([]error, error) {
	refusals := make([]error, len(sb.Jobs))
	for i, job := range sb.Jobs {
		refusals[i] = s.Add(tx, job)
	}
	return refusals, nil
}

// SubmitRespelled is [Submit] for jobs of which some have an [Options.CanonicalKey], which an older node would refuse.
type SubmitRespelled struct{ Submit }

// Apply implements [op.Op].
func (sb *SubmitRespelled) Apply(s *State, tx *op.Tx) ([]error, error) { return sb.Submit.Apply(s, tx) }

// Add pushes one job, which may have [Options], at [op.WorkflowLevel] or above.
// After [ErrBadJob], [ErrNoBatch] or [ErrNotUnique] nothing has changed.
func (s *State) Add(tx *op.Tx, job Packed) error {
	o, err := checkPushed(tx, job)
	if err != nil {
		return err
	}
	return s.accept(tx, job, o)
}

// checkPushed returns the options of a job that comes from outside.
func checkPushed(tx *op.Tx, packed Packed) (*Options, error) {
	job, ok := packed.unpackNew(tx)
	o := job.Options()
	if !ok || job.Extras != "" && (o == nil || o.Assigned != Assigned{}) {
		return nil, ErrBadJob
	}
	if o != nil && o.needsResilienceLevel() && tx.Level < op.ResilienceLevel {
		return nil, ErrBadJob
	}
	return o, nil
}
