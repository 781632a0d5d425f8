package schedule

import "trivet/fsm/op"

// Follower is other state that wants to know what becomes of some jobs, as cron does of those
// that it fires. It hears of every job. It must not change this state from within a call.
type Follower interface {
	// RunStarted means that a leader has claimed the job.
	RunStarted(tx *op.Tx, id string)
	// RunEnded means that the job is executed or has failed.
	RunEnded(tx *op.Tx, job Job)
	// RunWithdrawn means that a client is removing the job, or setting it again.
	RunWithdrawn(tx *op.Tx, id string)
}

// SetFollower names the one follower. A clone needs its own.
func (s *State) SetFollower(follower Follower) { s.follower = follower }

type noFollower struct{}

func (noFollower) RunStarted(*op.Tx, string)   {}
func (noFollower) RunEnded(*op.Tx, Job)        {}
func (noFollower) RunWithdrawn(*op.Tx, string) {}
