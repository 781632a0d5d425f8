package schedule

import "trivet/fsm/op"

// Observer is other state that wants to know what becomes of some jobs, as cron does of those
// that it fires. It hears of every job. It must not change this state from within a call.
type Observer interface {
	// RunStarted means that a leader has claimed the job.
	RunStarted(tx *op.Tx, id string)
	// RunEnded means that the job is executed or has failed.
	RunEnded(tx *op.Tx, job Job)
	// RunWithdrawn means that a client is removing the job, or setting it again.
	RunWithdrawn(tx *op.Tx, id string)
}

// SetObserver names the one observer. A clone needs its own.
func (s *State) SetObserver(observer Observer) { s.observer = observer }

type noObserver struct{}

func (noObserver) RunStarted(*op.Tx, string)   {}
func (noObserver) RunEnded(*op.Tx, Job)        {}
func (noObserver) RunWithdrawn(*op.Tx, string) {}
