package jobs

import (
	"cmp"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// Options is what a job asks for beyond being queued. It is kept in the job's
// Extras, so a job that asks for nothing pays for nothing.
type Options struct {
	Batch string // the id of the batch that it joins

	UniqueKey        string        // the same for jobs that count as duplicates; empty for none
	UniqueFor        time.Duration // from when it is due
	UniqueUntilStart bool          // rather than until it succeeds

	ExpiresAt op.Wall       // 0 for never
	ExpiresIn time.Duration // from the push; 0 for never

	Track bool
	Lock  string // the key that it must hold to run

	Assigned
}

// Assigned is the part of [Options] that the state fills in. A pushed job has none.
type Assigned struct {
	CallbackOf string // the id of the batch whose callback it is
	Stage      Stage  // which callback
	Fence      uint64 // of its lock, while it is reserved

	ticket uint64 // of that grant
	serial uint64 // tells it from its duplicates
}

// Fields implements [codec.Value].
func (o *Options) Fields(c *codec.Codec) {
	codec.String(c, &o.Batch)
	codec.String(c, &o.UniqueKey)
	codec.Int(c, &o.UniqueFor)
	codec.Bool(c, &o.UniqueUntilStart)
	codec.Int(c, &o.ExpiresAt)
	codec.Int(c, &o.ExpiresIn)
	codec.Bool(c, &o.Track)
	codec.String(c, &o.Lock)
	codec.String(c, &o.CallbackOf)
	if codec.Uint(c, &o.Stage); o.Stage >= stageCount {
		c.Fail()
	}
	codec.Uint(c, &o.Fence)
	codec.Uint(c, &o.ticket)
	codec.Uint(c, &o.serial)
}

// SetOptions replaces the job's options.
func (j *Job) SetOptions(o Options) {
	if j.Extras = ""; o != (Options{}) {
		j.Extras = encodeOptions(o)
	}
}

func encodeOptions(o Options) string { return string(codec.Append(nil, &o)) }

// Options returns the job's options, or nil if it has none.
func (j *Job) Options() *Options { return decodeOptions(j.Extras) }

// Options returns the job's options, or nil if it has none.
func (p Packed) Options() *Options { return decodeOptions(p.extras()) }

// optionsOf is [Packed.Options] for a stored job, and costs nothing where no job has any.
func (s *State) optionsOf(job Packed) *Options {
	if !s.sawOptions {
		return nil
	}
	return job.Options()
}

// loaded notes a job from a snapshot, and returns its options.
func (s *State) loaded(job Packed) *Options {
	o := job.Options()
	s.sawOptions = s.sawOptions || o != nil
	return o
}

func decodeOptions(extras string) *Options {
	if extras == "" {
		return nil
	}
	o := new(Options)
	if codec.Decode([]byte(extras), o) != nil {
		return nil
	}
	return o
}

func (p Packed) with(o *Options) Packed {
	job := p.Unpack()
	job.SetOptions(*o)
	return job.Pack()
}

// checkPushed returns the options of a job that comes from outside.
func checkPushed(packed Packed) (*Options, error) {
	job, ok := packed.unpack()
	o := job.Options()
	if !ok || job.Extras != "" && (o == nil || o.Assigned != Assigned{}) {
		return nil, ErrBadJob
	}
	return o, nil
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

// Add pushes one job, which may have [Options], at [op.WorkflowLevel] or above.
// After [ErrBadJob], [ErrNoBatch] or [ErrNotUnique] nothing has changed.
func (s *State) Add(tx *op.Tx, job Packed) error {
	o, err := checkPushed(job)
	switch {
	case err != nil:
		return err
	case o == nil:
		s.accept(tx, job)
		return nil
	case o.Batch != "" && !s.batches.has(o.Batch):
		return ErrNoBatch
	case o.UniqueKey != "" && !s.lockUnique(tx, job.Head().Due, o):
		return ErrNotUnique
	}
	s.joinBatch(tx, o)
	s.launch(tx, job, o)
	return nil
}

// What follows is the life of a job with options, as each feature sees it.

// launch stores a new job.
func (s *State) launch(tx *op.Tx, job Packed, o *Options) {
	s.sawOptions = true
	if o.ExpiresIn != 0 {
		o.ExpiresAt = min(cmp.Or(o.ExpiresAt, op.Never), tx.LatestWall().Add(o.ExpiresIn))
	}
	if o.Track {
		s.tracks.put(&Track{JID: ownJID(job), State: Enqueued, UpdatedAt: tx.LatestWall()})
	}
	s.accept(tx, job.with(o))
}

// start readies a job that was taken from its queue to be reserved. If it reports
// false the job has expired, or gone back to wait for its lock.
func (s *State) start(tx *op.Tx, q *queue, r *Reservation, o *Options) bool {
	expired := o.ExpiresAt != 0 && o.ExpiresAt <= tx.Wall && tx.WallAgreed
	if !expired && o.Lock != "" && !s.takeLock(tx, q, r, o) {
		return false
	}
	s.leaveLine(tx, q, r.Key.ID, o)
	if o.UniqueUntilStart {
		s.unlockUnique(o)
	}
	if !expired {
		s.track(tx, r.Job, o, Working)
		return true
	}
	job := r.Job.Unpack()
	tx.Send(tx.Conn, Expired{Queue: job.Queue, JID: job.JID, Type: job.Type})
	s.failed(tx, r.Job, o, Died)
	return false
}

// Expired tells the sender of a [Fetch] that it dropped a job that was past its time.
type Expired struct{ Queue, JID, Type string }

// IsEvent implements [op.Event].
func (Expired) IsEvent() {}

func (s *State) succeeded(tx *op.Tx, job Packed, o *Options) {
	s.unlockUnique(o)
	s.track(tx, job, o, Succeeded)
	s.countSuccess(tx, job, o)
}

// failed takes the job as it was before this failure.
func (s *State) failed(tx *op.Tx, job Packed, o *Options, now TrackState) {
	s.track(tx, job, o, now)
	s.countFailure(tx, job, o)
}
