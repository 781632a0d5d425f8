package dflockd

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"strings"
	"time"

	"trivet/cluster"
	"trivet/fsm/op"
	"trivet/transport/blocking"
	"trivet/transport/listener"
)

const (
	maxLineBytes = 256
	// maxRawLineBytes bounds a line with its carriage returns, which do not count toward maxLineBytes.
	maxRawLineBytes = 16 << 10
	// authPenalty slows down guessing.
	authPenalty = 100 * time.Millisecond
)

// Reasons for which a connection ends.
var (
	errSpeaksHTTP = errors.New("client speaks HTTP")
	errAuth       = errors.New("authentication failed")
)

// session is one connection. Only its inbox is shared with other goroutines.
type session struct {
	*Server
	dialect Dialect
	conn    *listener.Conn
	client  *cluster.Client
	inbox   *inbox
	waiter  *blocking.Waiter

	request request
	reply   []byte
	stream  func(*jsonWriter) // in place of reply, for ok and JSON of any length
	undo    op.Command        // hands back what the reply carries, if it cannot be written
	state   []byte            // of the latest checkpoint
	proof   string            // of the token that the client knew, so that an old one never leads to the new
}

func newSession(server *Server, dialect Dialect, conn *listener.Conn) *session {
	s := &session{Server: server, dialect: dialect, conn: conn, inbox: newInbox(server, conn)}
	s.inbox.onWait = s.rememberWait
	s.request.cfg = &server.cfg
	return s
}

// serve returns why the connection ends.
func (s *session) serve() error {
	from, err := s.resumeOrGreet()
	if err != nil {
		return err
	}
	s.request.number, s.inbox.inherited = from.requests, from.registered
	s.client = s.conn.Connect(s.node, s.inbox)
	s.waiter = blocking.NewWaiter(s.client, s.inbox.mailbox, s.inbox)
	s.waiter.Address = s.conn.RemoteAddr().String()
	defer s.close()
	s.waiter.Queued, s.waiter.Ref = from.queued, from.ref
	if s.conn.State() == nil {
		s.checkpoint()
	}
	for {
		if err := s.read(); err != nil {
			if errors.Is(err, listener.ErrTooLong) || errors.Is(err, listener.ErrStalled) {
				s.say(statusError)
				return errors.Join(err, s.flush())
			}
			return err
		}
		if err := s.answer(); err != nil {
			return err
		}
		s.checkpoint()
	}
}

func (s *session) greet() error {
	if err := s.conn.Greet(time.Now().Add(s.cfg.GreetTimeout)); err != nil {
		return err
	}
	defer s.conn.Greeted()
	if s.cfg.AuthTokens == nil {
		return nil
	}
	switch err := s.read(); {
	case err == nil && s.request.name == "auth" && s.acceptsProof(proofOf(strings.TrimSpace(s.request.rest))):
		s.proof = proofOf(strings.TrimSpace(s.request.rest))
		s.say(statusOK)
		return s.flush()
	case err != nil && !errors.Is(err, listener.ErrTooLong) && !errors.Is(err, listener.ErrStalled):
		return err
	}
	s.say(statusAuth)
	err := s.flush()
	time.Sleep(authPenalty)
	return errors.Join(errAuth, err)
}

// sameSecret compares hashes, so that its time does not depend on either length.
func sameSecret(a, b string) bool {
	hashA, hashB := sha256.Sum256([]byte(a)), sha256.Sum256([]byte(b))
	return subtle.ConstantTimeCompare(hashA[:], hashB[:]) == 1
}

// read fills s.request from the next three lines.
func (s *session) read() error {
	name, err := clean(s.conn.ReadLine(maxRawLineBytes))
	if err != nil {
		return err
	}
	if listener.IsHTTP(name) {
		return errSpeaksHTTP
	}
	s.request.begin(name)
	for _, field := range []*string{&s.request.key, &s.request.rest} {
		line, err := clean(s.conn.ReadMore(maxRawLineBytes))
		if err != nil {
			return err
		}
		*field = string(line)
	}
	return nil
}

// FitsLine reports whether a client could send text as a line that is not empty.
func FitsLine(text string) bool {
	return text != "" && len(text) <= maxLineBytes && !strings.ContainsAny(text, "\r\n")
}

// clean drops a line's carriage returns and checks the length of what is left.
func clean(line []byte, err error) ([]byte, error) {
	if bytes.IndexByte(line, '\r') >= 0 {
		line = bytes.ReplaceAll(line, []byte("\r"), nil)
	}
	if len(line) > maxLineBytes {
		return nil, listener.ErrTooLong
	}
	return line, err
}

// answer runs the request that was read, and writes its reply.
func (s *session) answer() error {
	began := time.Now()
	action, err := s.request.parse()
	if err == nil {
		s.inbox.beginRequest(s.conn.ReadAt(began))
		if !s.waiter.Queued { // or its command is in the log already
			s.inbox.fanOut, err = s.fanOut.admit(s.conn.Context(), action.command, s.request.key)
		}
	}
	if err == nil {
		err = action.run(s)
		s.inbox.fanOut.release()
	}
	s.cfg.Observe.Done(s.request.name, began, err)
	if errors.Is(err, blocking.ErrInterrupted) {
		return err
	}
	if err != nil {
		s.refuse(err)
	}
	return s.flush()
}

func (s *session) flush() error {
	if stream := s.stream; stream != nil {
		s.stream = nil
		return s.inbox.endOnError(s.conn.Stream(func(to *bufio.Writer) {
			out := newJSONWriter(to)
			out.raw(statusOK + " ")
			stream(out)
			out.raw("\n")
		}))
	}
	s.reply = append(s.reply, '\n')
	err := s.inbox.write(s.reply)
	if err != nil && s.undo != nil {
		cluster.Post(s.client, s.undo)
	}
	s.reply, s.undo = s.reply[:0], nil
	return err
}

// close tells the cluster that the client has gone. If it was this node that
// ended the connection, the client may still be at work under its locks.
func (s *session) close() {
	how := op.ReleaseGrants
	if s.cfg.KeepGrants || s.inbox.cutByNode() {
		how = op.KeepGrants
	}
	s.client.Close(how)
	s.inbox.close()
}

// commit runs a command to its end even if the connection is closing: the
// cluster bounds the wait, and a result that is known can be acted on.
func commit[S, R any](client *cluster.Client, command op.Op[S, R]) (R, error) {
	return cluster.Do(context.Background(), client, command)
}
