package dflockd

import "trivet/fsm/values"

func parseArrive(r *request) action {
	count, timeout := r.count(), r.timeout()
	arrive := &values.Arrive{Key: r.key, Count: count, Wait: timeout > 0, Request: r.number, MaxKeys: r.cfg.MaxKeys}
	return action{arrive, func(s *session) error {
		s.say(statusOK)
		return s.waiter.Arrive(arrive, timeout)
	}}
}
