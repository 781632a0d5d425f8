package dflockd

import (
	"crypto/sha256"
	"time"

	"trivet/fsm/codec"
)

// checkpoint is what another node needs to go on with a proxied connection.
// Nodes of different releases read each other's, so its fields never change.
type checkpoint struct {
	proof      string // of the token; empty if none is needed
	requests   uint64 // how many are answered
	registered bool   // the connection cannot bear to miss an event
	queued     bool   // its next request waits in the log
	ref        string // from stable-ref
}

// Fields implements [codec.Value].
func (c *checkpoint) Fields(to *codec.Codec) {
	codec.String(to, &c.proof)
	codec.Uint(to, &c.requests)
	codec.Bool(to, &c.registered)
	codec.Bool(to, &c.queued)
	codec.String(to, &c.ref)
}

// proofOf stands for a token in checkpoints. Only a client that knew the token is given its proof.
func proofOf(token string) string {
	if token == "" {
		return ""
	}
	sum := sha256.Sum256([]byte("dflockd checkpoint " + token))
	return string(sum[:])
}

func (s *session) acceptsProof(proof string) bool {
	return s.cfg.AuthTokens.Any(func(token string) bool { return sameSecret(proof, proofOf(token)) })
}

// resumeOrGreet lets the client in, and returns where the connection stands.
func (s *session) resumeOrGreet() (from checkpoint, err error) {
	state := s.conn.State()
	if state == nil {
		err = s.greet()
		return checkpoint{requests: s.request.number}, err
	}
	if codec.Decode(state, &from) != nil || s.cfg.AuthTokens != nil && !s.acceptsProof(from.proof) {
		time.Sleep(authPenalty)
		return from, errAuth
	}
	s.proof = from.proof
	return from, nil
}

// checkpoint follows each reply.
func (s *session) checkpoint() {
	if s.conn.Resumable() {
		s.conn.Checkpoint(s.encodeState(s.request.number, false))
	}
}

// rememberWait notes in the checkpoint that the request is queued. The next node then need not recall
// the result that said so, which matters because a wait can outlast every node that saw it.
func (s *session) rememberWait() {
	if s.conn.Resumable() {
		s.conn.Remember(s.encodeState(s.request.number-1, true))
	}
}

func (s *session) encodeState(requests uint64, queued bool) []byte {
	s.state = codec.Append(s.state[:0], &checkpoint{s.proof, requests, s.inbox.hasRegistrations(), queued, s.waiter.Ref})
	return s.state
}
