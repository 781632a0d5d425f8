package ztick

import "trivet/fsm/op"

// A proxied connection's checkpoint is a version byte and, after AUTH, the digest of its secret.
const checkpointVersion = 1

// resume takes up a connection that comes from another node, and reports whether it may go on.
func (s *session) resume() bool {
	state := s.conn.State()
	switch {
	case state == nil:
		return true
	case s.server.cfg.Auth == nil:
	case len(state) != 1+len(s.secret):
		return true // it has yet to authenticate
	default:
		copy(s.secret[:], state[1:])
		if !s.lookUpSecret() {
			return false
		}
		s.conn.Greeted()
	}
	s.sender() // at once, or the cluster would forget a connection that stays idle
	return true
}

// checkpoint answers all that has been read, so that a proxy need not repeat it.
func (s *session) checkpoint() {
	s.answerWrites()
	s.flush()
	if !s.conn.Resumable() || s.broken {
		return
	}
	state := []byte{checkpointVersion}
	if s.tokens != nil {
		state = append(state, s.secret[:]...)
	}
	s.conn.Checkpoint(state)
}

// ignoreEvents is the handler of a connection that waits for nothing.
type ignoreEvents struct{}

func (ignoreEvents) Deliver(op.Event) {}

func (ignoreEvents) Gap() {}
