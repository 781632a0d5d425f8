package jobs

import (
	"strconv"

	"trivet/fsm/codec"
	"trivet/fsm/imported"
	"trivet/fsm/op"
)

// Place is where a job is, or where an [ImportedJob] goes.
type Place uint8

// The places.
const (
	InQueue     Place = iota
	InScheduled       // until At
	InRetries         // until At
	InDead            // since At
	InWorking         // until At
	InHistory         // no import goes there
)

// ImportedJob is a job as another server held it, failure and all.
type ImportedJob struct {
	Mark       imported.Mark
	Job        Packed
	Place      Place
	At         op.Wall
	EnqueuedAt op.Wall // 0 if unknown
	WID        string  // only InWorking
	ReservedAt op.Wall // only InWorking
}

// Fields implements [codec.Value].
func (j *ImportedJob) Fields(c *codec.Codec) {
	j.Mark.Fields(c)
	codec.String(c, &j.Job)
	codec.Uint(c, &j.Place)
	codec.Int(c, &j.At)
	codec.Int(c, &j.EnqueuedAt)
	codec.String(c, &j.WID)
	codec.Int(c, &j.ReservedAt)
}

// ImportedQueue is a queue that another server knew.
type ImportedQueue struct {
	Name   string
	Paused bool
}

// Fields implements [codec.Value].
func (q *ImportedQueue) Fields(c *codec.Codec) {
	codec.String(c, &q.Name)
	codec.Bool(c, &q.Paused)
}

// mark keeps a repeated import from pausing a queue that has since been resumed.
func (q ImportedQueue) mark() imported.Mark {
	return imported.MarkOf("queue", q.Name, strconv.FormatBool(q.Paused))
}

// Import takes in queues and then jobs, in order. It skips those that an earlier import
// took, and never resumes a paused queue. Its result has an outcome for each, queues first.
type Import struct {
	Queues []ImportedQueue
	Jobs   []ImportedJob
}

// Fields implements [codec.Value].
func (im *Import) Fields(c *codec.Codec) {
	codec.Values(c, &im.Queues)
	codec.Values(c, &im.Jobs)
}

// Apply implements [op.Op].
func (im *Import) Apply(s *State, tx *op.Tx) ([]imported.Outcome, error) {
	for _, j := range im.Jobs {
		if job, ok := j.Job.unpackNew(tx); !ok || job.Extras != "" || j.Place > InWorking {
			return nil, ErrBadJob
		}
	}
	outcomes := make([]imported.Outcome, 0, len(im.Queues)+len(im.Jobs))
	var opened []string
	for _, from := range im.Queues {
		outcome := s.imported.Add(from.mark())
		outcomes = append(outcomes, outcome)
		if outcome == imported.Taken {
			q := s.openQueue(from.Name)
			q.paused = q.paused || from.Paused
			opened = append(opened, from.Name)
		}
	}
	if tx.Level >= op.ResilienceLevel {
		s.withdrawClaimsOf(tx, opened)
		s.runDeferred(tx)
	}
	for _, j := range im.Jobs {
		outcome := s.imported.Add(j.Mark)
		outcomes = append(outcomes, outcome)
		if outcome == imported.Taken {
			s.acceptImported(tx, j)
		}
	}
	return outcomes, nil
}

// Preview returns what Apply would, for records that are all different, and changes nothing.
func (im *Import) Preview(s *State) []imported.Outcome {
	outcomes := make([]imported.Outcome, len(im.Queues)+len(im.Jobs))
	for i, q := range im.Queues {
		if s.imported.Has(q.mark()) {
			outcomes[i] = imported.Repeated
		}
	}
	for i, j := range im.Jobs {
		if s.imported.Has(j.Mark) {
			outcomes[len(im.Queues)+i] = imported.Repeated
		}
	}
	return outcomes
}

// ForgetImports deletes the marks by which [Import] knows a record that it has taken before. Its result is their number.
type ForgetImports struct{}

// Fields implements [codec.Value].
func (*ForgetImports) Fields(*codec.Codec) {}

// Apply implements [op.Op].
func (*ForgetImports) Apply(s *State, _ *op.Tx) (int, error) { return s.imported.Forget(), nil }
