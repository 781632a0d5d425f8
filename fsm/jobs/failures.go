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

// Why the cluster itself may end a reservation.
var (
	reservationExpired = Cause{ErrType: "ReservationExpired", Message: "Faktory job reservation expired"}
	nodeLost           = Cause{ErrType: "NodeLost", Message: "the node that handed out the job was lost before any worker reported on it, so it may never have run"}
	workerLost         = Cause{ErrType: "WorkerLost", Message: "the job's worker has gone, or has stopped sending heartbeats"}
	requeued           = Cause{ErrType: "Requeued", Message: "an operator took the job from its worker"}
	lockRevoked        = Cause{ErrType: "LockRevoked", Message: "the job's lock was released by force"}
)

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

// Fail ends a reservation with a failure. The job is retried, dies or is discarded, as its Retry and its queue's [Policy] say.
// A worker that has lost its reservation of the job cannot end that of another.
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
func (f *Fail) Apply(s *State, tx *op.Tx) (op.None, error) { return f.apply(s, tx, false) }

func (f *Fail) apply(s *State, tx *op.Tx, shortOfRoom bool) (op.None, error) {
	r := s.reserved(f.JID, f.WID)
	if r == nil || r.isLate(holderFor(f.WID, tx.Conn)) {
		return op.None{}, ErrNotReserved
	}
	s.failAsReported(tx, r, f, shortOfRoom)
	return op.None{}, nil
}

// LinesKept returns how many lines of backtrace the failure would keep. It reports false if the job is not reserved here.
func (f *Fail) LinesKept(s *State) (lines int64, known bool) {
	r := s.reserved(f.JID, f.WID)
	if r == nil || r.WID != f.WID {
		return 0, false
	}
	job := r.Job.Unpack()
	return job.linesKept(f), true
}

// FailWithinRoom is [Fail] for a cluster that may be short of memory or disk. A failure cannot be refused
// for that, so with ShortOfRoom the job forgets its earlier attempts, and failing again does not make it grow.
type FailWithinRoom struct {
	Fail
	ShortOfRoom bool
}

// Fields implements [codec.Value].
func (f *FailWithinRoom) Fields(c *codec.Codec) {
	f.Fail.Fields(c)
	codec.Bool(c, &f.ShortOfRoom)
}

// Apply implements [op.Op].
func (f *FailWithinRoom) Apply(s *State, tx *op.Tx) (op.None, error) {
	return f.apply(s, tx, f.ShortOfRoom)
}

func (j *Job) linesKept(report *Fail) int64 {
	if j.HasBacktrace {
		return max(j.Backtrace, 0)
	}
	return max(report.DefaultBacktrace, 0)
}

// nextFailure returns what the job will remember after one more failure.
func (j *Job) nextFailure(tx *op.Tx, report *Fail) *Failure {
	failure := &Failure{Remaining: j.Retry, FailedAt: tx.Wall, Cause: report.Cause}
	if last := j.Failure; last != nil {
		failure.RetryCount, failure.Remaining, failure.NextAt = last.RetryCount+1, last.Remaining, last.NextAt
		if failure.Remaining > 0 {
			failure.Remaining--
		}
	}
	failure.Backtrace = failure.Backtrace[:min(j.linesKept(report), int64(len(failure.Backtrace)))]
	return failure
}

// hasRetryLeft reports whether the job is retried if it fails once more.
func (j *Job) hasRetryLeft() bool {
	if j.Failure == nil {
		return j.Retry > 0
	}
	return j.Failure.RetryCount+1 < j.Retry
}

// lastEnding is how the job ends if it fails with no retry left.
func (j *Job) lastEnding() Ending {
	if j.Retry == 0 {
		return EndDiscarded
	}
	return EndDied
}

// faktoryBackoff makes 25 retries span about 20 days.
func faktoryBackoff(retryCount int64, random uint64) time.Duration {
	const (
		baseSeconds   = 15
		jitterChoices = 30
		maxCount      = 300 // over 250 years; much more would overflow
	)
	c := min(max(retryCount, 0), maxCount)
	return time.Duration(c*c*c*c+baseSeconds+int64(random%jitterChoices)*(c+1)) * time.Second
}
