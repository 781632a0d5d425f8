package dflockd

import (
	"time"

	"trivet/fsm/values"
)

func parseArrive(r *request) action {
	count, timeout := r.count(), r.timeout()
	arrive := &values.Arrive{Key: r.key, Count: count, Wait: timeout > 0, Request: r.number, MaxKeys: r.cfg.MaxKeys}
	return action{arrive, func(s *session) error { return s.arrive(arrive, timeout) }}
}

func (s *session) arrive(command *values.Arrive, timeout time.Duration) error {
	withdraw, sent := &values.Withdraw{Request: command.Request}, time.Now()
	s.inbox.begin(command.Request)
	defer s.inbox.finish()
	passed, err := commit(s.client, command)
	if err != nil {
		s.undoIfUnknown(err, withdraw)
		return err
	}
	if !passed {
		event, err := wait[values.State]{timeout, values.ErrRoundFailed, withdraw, withdraw}.await(s, sent)
		round, ok := event.(values.RoundEnded)
		if !ok {
			return err
		}
		if !round.Passed {
			return values.ErrRoundFailed
		}
	}
	s.say(statusOK)
	return nil
}
