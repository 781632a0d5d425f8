package ztick

import (
	"bytes"
	"context"
	"time"

	"trivet/cluster"
	"trivet/fsm/op"
	"trivet/transport/listener"
)

const (
	// maxPipelined bounds the writes that a connection has on their way to the log.
	maxPipelined = 1024
	// flushBytes is how much of a reply gathers before it is sent.
	flushBytes = 32 << 10
)

// session is the state of one connection.
type session struct {
	server *Server
	conn   *listener.Conn
	client *cluster.Client // of a proxied connection, once it writes or moves

	secret    digest
	tokens    *tokenSet // the version of the auth file that gave the scope; nil before AUTH
	scope     namespace
	tokenName string

	submitted []submission // in order; their replies follow what out holds
	out       []byte
	broken    bool // the client no longer takes replies

	// barrier is the outcome of a linearizable read begun after every buffered line
	// had arrived. It holds for the other reads among those lines too.
	barrier struct {
		tried bool
		err   error
	}
}

// submission is a write that has yet to be answered.
type submission struct {
	requestID string
	write     write
	pending   cluster.Pending[op.None]
	began     time.Time
}

func (s *session) serve() {
	defer s.close()
	if !s.resume() {
		return
	}
	for {
		if !s.conn.HasLine() {
			s.checkpoint()
			s.barrier.tried = false
		}
		line, err := s.conn.ReadLine(maxLineBytes)
		if err != nil || s.broken || listener.IsHTTP(line) {
			return
		}
		tokens, wellFormed := tokenize(bytes.TrimSuffix(line, []byte("\r")))
		if wellFormed && len(tokens) > 0 && !s.handle(tokens) {
			return
		}
	}
}

func (s *session) close() {
	s.answerWrites()
	s.flush()
	if s.client != nil {
		s.client.Close(op.KeepGrants)
	}
}

// sender returns who sends the connection's writes. Only a proxied one needs a name in the log.
func (s *session) sender() cluster.Sender {
	if !s.conn.Resumable() {
		return s.server.node
	}
	if s.client == nil {
		s.client = s.conn.Connect(s.server.node, ignoreEvents{})
	}
	return s.client
}

// handle runs one line, and returns false if the connection must close.
func (s *session) handle(tokens []string) bool {
	if auth := s.server.cfg.Auth; auth != nil {
		if s.tokens == nil {
			return s.authenticate(tokens)
		}
		if auth.tokens.Load() != s.tokens && !s.lookUpSecret() {
			return false
		}
	}
	if len(tokens) < 2 {
		return true
	}
	requestID := tokens[0]
	switch req, err := parseRequest(tokens[1:], s.server.cfg.Policy); {
	case err != nil:
		s.reply(requestID, "ERROR invalid_args", err.Error())
		s.server.cfg.Observe.Done("", time.Now(), err)
	case req == nil:
	case !s.scope.permits(req):
		s.reply(requestID, "ERROR auth_denied", textDenied)
	default:
		s.run(requestID, req)
	}
	return true
}

func (s *session) authenticate(tokens []string) bool {
	if tokens[0] != "AUTH" || len(tokens) < 2 {
		s.reply("ERROR auth_required")
		return false
	}
	s.secret = digestOf(tokens[1])
	if !s.lookUpSecret() {
		return false
	}
	s.conn.Greeted()
	s.reply("OK")
	return true
}

// lookUpSecret sets the scope from the auth file as it now is, or tells the client that it cannot.
func (s *session) lookUpSecret() bool {
	s.tokens = s.server.cfg.Auth.tokens.Load()
	token, found := s.tokens.find(s.secret)
	s.scope, s.tokenName = token.namespace, token.name
	if !found {
		s.reply("ERROR auth_failed")
	}
	return found
}

func (s *session) run(requestID string, req request) {
	began := time.Now()
	if w, isWrite := req.(write); isWrite {
		ctx := audited(context.Background(), w, s.tokenName, func() string { return s.conn.RemoteAddr().String() })
		confined, err := s.scope.confine(ctx, s.server.node, w)
		if err != nil {
			s.reply(requestID, errorText(w, err))
			return
		}
		s.submitted = append(s.submitted, submission{requestID, w, cluster.SubmitContext(ctx, s.sender(), confined), began})
		if len(s.submitted) == maxPipelined {
			s.answerWrites()
		}
		return
	}
	s.answerWrites()
	err := s.read(requestID, req)
	s.server.cfg.Observe.Done(instructionOf(req), began, err)
	if err != nil {
		s.reply(requestID, errorText(req, err))
	}
	if s.conn.Resumable() {
		s.checkpoint() // repeated after a later write, the read would see that write
	}
}

// answerWrites waits for the submitted writes and answers them. A drain does not cut it short.
func (s *session) answerWrites() {
	for _, sub := range s.submitted {
		_, err := sub.pending.Wait(context.Background())
		s.server.cfg.Observe.Done(instructionOf(sub.write), sub.began, err)
		if err != nil {
			s.print(sub.requestID, errorText(sub.write, err))
		} else {
			s.print(sub.requestID, "OK")
		}
	}
	s.submitted = nil
}

// reply adds a line after the replies to all earlier requests.
func (s *session) reply(fields ...string) {
	s.answerWrites()
	s.print(fields...)
}

func (s *session) print(fields ...string) {
	for _, field := range fields {
		s.out = append(append(s.out, field...), ' ')
	}
	s.out[len(s.out)-1] = '\n'
	if len(s.out) >= flushBytes {
		s.flush()
	}
}

func (s *session) flush() {
	if len(s.out) > 0 && !s.broken {
		_, err := s.conn.Write(s.out)
		s.broken = err != nil
	}
	s.out = nil
}
