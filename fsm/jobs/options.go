package jobs

import (
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// Options is what a job asks for beyond being queued. It is kept in the job's
// Extras, so a job that asks for nothing pays for nothing.
type Options struct {
	Batch string // the id of the batch that it joins

	UniqueKey string // the same for jobs that count as duplicates; empty for none
	// CanonicalKey is a second UniqueKey, the same however the arguments are spelled. It is empty where
	// the two are equal. A job takes both, since jobs and cron entries of earlier levels have only the first.
	CanonicalKey     string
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

	ticket uint64 // names its claim on that lock
	serial uint64 // marks it as the owner of its uniqueLock

	// writtenOff says that its batch counts it as failed although it has no [Failure], because it was killed before it ran.
	writtenOff bool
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
	codec.Uint(c, &o.Stage)
	if o.Stage > Death {
		c.Fail()
	}
	codec.Uint(c, &o.Fence)
	codec.Uint(c, &o.ticket)
	codec.Uint(c, &o.serial)
	if codec.More(c, o.needsResilienceLevel()) {
		codec.String(c, &o.CanonicalKey)
		codec.Bool(c, &o.writtenOff)
		if !o.needsResilienceLevel() {
			c.Fail()
		}
	}
}

func (o *Options) needsResilienceLevel() bool {
	return o.CanonicalKey != "" || o.writtenOff
}

// SetOptions replaces the job's options.
func (j *Job) SetOptions(o Options) {
	j.Extras = ""
	if o != (Options{}) {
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

// noteOptions returns the options of a job from a snapshot, and sets sawOptions if it has any.
func (s *State) noteOptions(job Packed) *Options {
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
