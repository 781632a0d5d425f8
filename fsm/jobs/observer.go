package jobs

import "trivet/fsm/op"

// Step is a point in a job's life that an [Observer] hears of.
type Step uint8

// The steps.
const (
	StepStarted   Step = iota // a worker has reserved it
	StepWaiting               // its reservation has ended with no failure, and it will run again
	StepRetrying              // it has failed, and will run again
	StepSucceeded             // it was acknowledged
	StepDied                  // it has gone to the dead set, from which an operator can start it again
	StepFailed                // it has ended in any other way
)

// News tells an [Observer] of one step of one job. Its strings are parts of the job, so clone any that is kept.
type News struct {
	JID  string
	Step Step
	// Attempt is the one that began or ended. If the job ended where it waited, it has only an Error that says how.
	Attempt Attempt
}

// Observer is other state that follows jobs, from [op.ResilienceLevel] on. It must not call back.
type Observer interface {
	JobChanged(tx *op.Tx, news News)
	JobsFlushed(tx *op.Tx)
}

// SetObserver names the one observer. A clone starts with none.
func (s *State) SetObserver(observer Observer) { s.observer = observer }

func (s *State) observed(tx *op.Tx) bool { return s.observer != nil && tx.Level >= op.ResilienceLevel }

func (s *State) tell(tx *op.Tx, jid string, step Step, attempt Attempt) {
	if s.observed(tx) {
		s.observer.JobChanged(tx, News{JID: jid, Step: step, Attempt: attempt})
	}
}

var endingErrors = map[Ending]string{EndExpired: "expired", EndKilled: "killed", EndDeleted: "deleted", EndCancelled: "cancelled"}

func (s *State) tellEnd(tx *op.Tx, job Packed, how Ending, last *try) {
	step := StepFailed
	if how == EndDied || how == EndKilled {
		step = StepDied
	}
	switch {
	case !s.observed(tx) || how == EndPurged:
	case how == EndSucceeded:
		s.tell(tx, job.Head().JID, StepSucceeded, last.Attempt)
	case last != nil:
		s.tell(tx, job.Head().JID, step, last.Attempt)
	default:
		s.tell(tx, job.Head().JID, step, Attempt{Error: endingErrors[how]})
	}
}
