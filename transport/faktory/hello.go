package faktory

import (
	"context"
	"errors"
	"fmt"
	"time"

	"trivet/cluster"
	"trivet/fsm/jobs"
	"trivet/transport/listener"
)

const (
	protocolVersion = 2
	// helloTimeout and helloBytes bound the time and memory that a client gets before it has logged in.
	helloTimeout = 2 * time.Second
	helloBytes   = 4 << 10
)

// handshake greets the client and reports whether it sent a valid HELLO, which is not yet answered.
// A challenge that is not nil was already sent, by another node.
func (s *session) handshake(sent *challenge) bool {
	if s.conn.Greet(time.Now().Add(helloTimeout)) != nil {
		return false
	}
	challenge := s.gate.challenge()
	if s.conn.Resumable() && challenge.salt != "" {
		challenge.salt = proxiedSalt + challenge.salt
	}
	if sent != nil {
		challenge = *sent
	} else {
		s.write(challenge.greeting())
	}
	for !s.closed {
		s.checkpointChallenge(challenge)
		verb, args, err := s.read(helloBytes)
		switch {
		case errors.Is(err, listener.ErrTooLong):
			s.replyError(err)
			return false
		case err != nil:
			return false
		case string(verb) != "HELLO":
			s.replyError(errors.New("send HELLO first"))
			continue
		}
		if err := s.identify(args, challenge); err != nil {
			s.replyError(err)
			return false
		}
		s.conn.Greeted()
		return true
	}
	return false
}

func (s *session) identify(args []byte, challenge challenge) error {
	var hello struct {
		Version  int64    `json:"v"`
		Hash     string   `json:"pwdhash"`
		WID      string   `json:"wid"`
		Hostname string   `json:"hostname"`
		PID      int64    `json:"pid"`
		Labels   []string `json:"labels"`
	}
	if err := decodeObject(args, &hello); err != nil {
		return fmt.Errorf("malformed HELLO: %w", err)
	}
	if hello.Version < protocolVersion {
		challenge.rounds = 1
	}
	proof, err := s.gate.check(s.conn.Context(), challenge, hello.Hash)
	if err != nil {
		return err
	}
	s.proof = proof
	s.wid, s.profile = hello.WID, jobs.Profile{Hostname: hello.Hostname, PID: hello.PID, Labels: hello.Labels}
	return nil
}

// register makes a worker known to the cluster. If that fails it is still let
// in, since some exit on a refused HELLO, and its next command tries again.
func (s *session) register(ctx context.Context) {
	if s.wid == "" {
		return
	}
	if _, err := cluster.Do(ctx, s.client, &jobs.Register{WID: s.wid, Profile: s.profile}); err != nil {
		s.unlinked.Store(true)
	}
}
