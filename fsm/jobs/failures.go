package jobs

import (
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// Cause is a worker's account of why a job failed.
type Cause struct {
	ErrType   string
	Message   string
	Backtrace []string
}

// Fields implements [codec.Value].
func (ca *Cause) Fields(c *codec.Codec) {
	codec.String(c, &ca.ErrType)
	codec.String(c, &ca.Message)
	codec.Slice(c, &ca.Backtrace, codec.String)
}

// Failure is what a job remembers of its failures.
type Failure struct {
	RetryCount int64 // 0 after the first failure
	Remaining  int64
	FailedAt   op.Wall
	NextAt     op.Wall // when the latest retry was due; 0 if there never was one
	Cause
}

// Fields implements [codec.Value].
func (f *Failure) Fields(c *codec.Codec) {
	codec.Int(c, &f.RetryCount)
	codec.Int(c, &f.Remaining)
	codec.Int(c, &f.FailedAt)
	codec.Int(c, &f.NextAt)
	f.Cause.Fields(c)
}

// Fail ends a reservation with a failure. The job is retried, dies or is discarded, as its Retry says.
type Fail struct {
	JID string
	WID string // of the sender, who need not be the holder
	Cause
	DefaultBacktrace int64 // lines to keep if the job does not say
}

// Fields implements [codec.Value].
func (f *Fail) Fields(c *codec.Codec) {
	codec.String(c, &f.JID)
	codec.String(c, &f.WID)
	f.Cause.Fields(c)
	codec.Int(c, &f.DefaultBacktrace)
}

// Apply implements [op.Op].
func (f *Fail) Apply(s *State, tx *op.Tx) (op.None, error) {
	r := s.reserved(f.JID, f.WID)
	if r == nil {
		return op.None{}, ErrNotReserved
	}
	s.fail(tx, s.release(tx, r), f)
	return op.None{}, nil
}

func (s *State) fail(tx *op.Tx, entry Entry, report *Fail) {
	s.count(tx.Wall, Outcomes{Processed: 1, Failed: 1})
	job := entry.Job.Unpack()
	if o := job.Options(); o != nil && job.retried() {
		s.failed(tx, entry.Job, o, Failed)
	} else if o != nil {
		s.failed(tx, entry.Job, o, Died)
	}
	if job.Retry == 0 {
		return
	}
	failure := Failure{Remaining: job.Retry, FailedAt: tx.Wall, Cause: report.Cause}
	if last := job.Failure; last != nil {
		failure.RetryCount, failure.Remaining, failure.NextAt = last.RetryCount+1, last.Remaining, last.NextAt
		if failure.Remaining > 0 {
			failure.Remaining--
		}
	}
	lines := report.DefaultBacktrace
	if job.HasBacktrace {
		lines = job.Backtrace
	}
	failure.Backtrace = failure.Backtrace[:min(max(lines, 0), int64(len(failure.Backtrace)))]

	set, at := Dead, tx.LatestWall()
	if job.retried() {
		failure.NextAt = tx.Wall.Add(backoff(failure.RetryCount, tx.Random()))
		set, at = Retries, failure.NextAt
	}
	job.Failure = &failure
	entry.Job = job.Pack()
	s.place(set, at, entry)
}

// retried reports whether one more failure leaves the job a retry.
func (j *Job) retried() bool {
	if j.Failure == nil {
		return j.Retry > 0
	}
	return j.Failure.RetryCount+1 < j.Retry
}

// backoff is Faktory's: 25 retries span about 20 days.
func backoff(retryCount int64, random uint64) time.Duration {
	const (
		baseSeconds   = 15
		jitterChoices = 30
		maxCount      = 300 // over 250 years; much more would overflow
	)
	c := min(max(retryCount, 0), maxCount)
	return time.Duration(c*c*c*c+baseSeconds+int64(random%jitterChoices)*(c+1)) * time.Second
}
