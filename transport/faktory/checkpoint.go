package faktory

import (
	"trivet/fsm/codec"
	"trivet/fsm/jobs"
)

// checkpoint is what another node needs to go on with a proxied connection.
// Nodes of different releases read each other's, so its fields never change.
type checkpoint struct {
	identified bool      // HELLO has been answered
	challenge  challenge // until then
	proof      string    // these three from then on
	wid        string
	profile    jobs.Profile
}

// Fields implements [codec.Value].
func (c *checkpoint) Fields(to *codec.Codec) {
	codec.Bool(to, &c.identified)
	codec.String(to, &c.challenge.salt)
	codec.Int(to, &c.challenge.rounds)
	codec.String(to, &c.proof)
	codec.String(to, &c.wid)
	c.profile.Fields(to)
}

// resumeOrHandshake lets the client in, from where another node left off if there was one.
func (s *session) resumeOrHandshake() (admitted, helloAnswered bool) {
	var from checkpoint
	switch state := s.conn.State(); {
	case state == nil:
		return s.handshake(nil), false
	case len(state) > 2*helloBytes || codec.Decode(state, &from) != nil:
		return false, false
	case !from.identified:
		return s.gate.couldHaveSent(from.challenge) && s.handshake(&from.challenge), false
	default:
		s.proof, s.wid, s.profile = from.proof, from.wid, from.profile
		return s.gate.checkProof(s.conn.Context(), from.proof), true
	}
}

func (s *session) checkpointChallenge(sent challenge) {
	if s.conn.Resumable() {
		s.conn.Checkpoint(codec.Append(nil, &checkpoint{challenge: sent}))
	}
}

func (s *session) checkpointIdentity() {
	if s.conn.Resumable() {
		s.conn.Checkpoint(codec.Append(nil, &checkpoint{identified: true, proof: s.proof, wid: s.wid, profile: s.profile}))
	}
}
