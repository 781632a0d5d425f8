package jobs

import "trivet/fsm/op"

// Follower is other state that wants to know what becomes of some jobs, as cron does of those that it
// pushes. It hears of every job while it follows any. It must not change this state from within a call.
type Follower interface {
	// FollowsJobs reports whether it follows any job at present.
	FollowsJobs() bool
	// JobStarted means that a worker has reserved the job.
	JobStarted(tx *op.Tx, jid string)
	// JobFailed means that an attempt has failed, and that the job will be retried.
	JobFailed(tx *op.Tx, jid, reason string)
	// JobEnded means that the job has succeeded, if reason is empty, or else has failed for good.
	JobEnded(tx *op.Tx, jid, reason string)
	// JobsFlushed means that all jobs are gone.
	JobsFlushed(tx *op.Tx)
}

// followed tells a [Follower] of the transitions in a job's life.
type followed struct{ follower Follower }

// SetFollower names the one follower. A clone needs its own.
func (f *followed) SetFollower(follower Follower) { f.follower = follower }

func (f *followed) following() bool { return f.follower != nil && f.follower.FollowsJobs() }

func (f *followed) tellStarted(tx *op.Tx, jid string) {
	if f.following() {
		f.follower.JobStarted(tx, jid)
	}
}

func (f *followed) tellFailed(tx *op.Tx, job Packed, failure *Failure) {
	if f.following() {
		f.follower.JobFailed(tx, job.Head().JID, failure.ErrType+": "+failure.Message)
	}
}

// tellEnded takes the failure that ended the job, or else a word for how it ended, such as "deleted".
func (f *followed) tellEnded(tx *op.Tx, job Packed, succeeded bool, failure *Failure, how string) {
	if !f.following() {
		return
	}
	var reason string
	switch {
	case succeeded:
	case failure != nil:
		reason = failure.ErrType + ": " + failure.Message
	default:
		reason = "the job was " + how
	}
	f.follower.JobEnded(tx, job.Head().JID, reason)
}

func (f *followed) tellFlushed(tx *op.Tx) {
	if f.following() {
		f.follower.JobsFlushed(tx)
	}
}
