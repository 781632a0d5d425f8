package faktory

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"trivet/cluster"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/fsm/proxied"
	"trivet/transport/listener"
)

// session is one connection. All but Deliver and Gap runs on that connection's goroutine.
type session struct {
	*Server
	conn   *listener.Conn
	client *cluster.Client
	out    []byte // reused for replies
	closed bool   // a write failed, or the client said END

	proof   string // of the password that the client knew; see checkpoint
	wid     string // empty for a producer
	profile jobs.Profile
	// unlinked is set when the log may not know that this is the worker's connection.
	unlinked atomic.Bool

	expired      expiredJobs
	subscription subscription

	lastFetch struct { // workers repeat one FETCH for ever
		args    string
		command *jobs.Fetch
	}
}

// A handler either replies or returns an error.
type handler func(s *session, ctx context.Context, args []byte) error

// verbs holds the commands of an identified client.
var verbs = map[string]handler{
	"PUSH":   (*session).push,
	"PUSHB":  (*session).pushBulk,
	"FETCH":  (*session).fetch,
	"ACK":    (*session).ack,
	"FAIL":   (*session).fail,
	"BEAT":   (*session).beat,
	"MUTATE": (*session).mutate,
	"QUEUE":  (*session).queue,
	"BATCH":  subcommands("BATCH", batchVerbs),
	"TRACK":  subcommands("TRACK", trackVerbs),
	"INFO":   withoutArguments((*session).info),
	"FLUSH":  withoutArguments((*session).flush),
	"END":    withoutArguments((*session).end),
	"HELLO":  func(*session, context.Context, []byte) error { return errors.New("HELLO was already sent") },
}

// verbNames turns a verb into a string without allocating one.
var verbNames = func() map[string]string {
	names := map[string]string{}
	for name := range verbs {
		names[name] = name
	}
	return names
}()

func withoutArguments(run func(*session, context.Context) error) handler {
	return func(s *session, ctx context.Context, args []byte) error {
		if len(args) > 0 {
			return errors.New("this command takes no arguments")
		}
		return run(s, ctx)
	}
}

func subcommands(verb string, table map[string]handler) handler {
	return func(s *session, ctx context.Context, args []byte) error {
		word, rest, _ := bytes.Cut(args, []byte(" "))
		run, known := table[strings.ToUpper(string(word))]
		switch {
		case !known:
			return fmt.Errorf("%s needs one of %s", verb, strings.Join(slices.Sorted(maps.Keys(table)), ", "))
		case len(rest) == 0:
			return fmt.Errorf("%s %s needs an argument", verb, word)
		default:
			return run(s, ctx, bytes.TrimLeft(rest, " "))
		}
	}
}

func (s *session) run() {
	admitted, helloAnswered := s.resumeOrHandshake()
	if !admitted {
		return
	}
	// Commands do not use the connection's context, so that one in progress can finish
	// while the node stops. The cluster's own timeout bounds each.
	ctx := context.Background()
	s.client = s.conn.Connect(s.node, s)
	defer s.leave()
	s.handouts.countConnection(s.recipient(), 1)
	defer s.handouts.countConnection(s.recipient(), -1)
	if !helloAnswered {
		s.register(ctx)
		s.replyOK()
		s.checkpointIdentity()
	}
	for !s.closed {
		verb, args, err := s.read(s.cfg.MaxLineBytes)
		switch {
		case errors.Is(err, listener.ErrTooLong) || errors.Is(err, listener.ErrNoRoom):
			s.replyError(err)
			s.closed = s.closed || s.conn.SkipLine() != nil
		case err != nil:
			return
		default:
			s.execute(ctx, verb, args)
		}
		if !s.closed {
			s.conn.Checkpoint(nil)
		}
	}
}

func (s *session) execute(ctx context.Context, verb, args []byte) {
	s.commands.Add(1)
	run, known := verbs[string(verb)]
	if !known {
		err := fmt.Errorf("unknown command %.32q", verb)
		s.replyError(err)
		s.cfg.Observe.Done("", time.Now(), err)
		return
	}
	// Register again only while the node is ready. A post is queued until there is a leader,
	// so during an outage those of workers that keep reconnecting would pile up.
	if s.wid != "" && s.unlinked.Load() && s.node.Ready() == nil {
		s.unlinked.Store(false)
		cluster.Post(s.client, &jobs.Register{WID: s.wid, Profile: s.profile})
	}
	name, began := verbNames[string(verb)], time.Now() // verb lasts only until the next read
	err := run(s, ctx, args)
	if err != nil {
		s.replyError(err)
	}
	s.cfg.Observe.Done(name, began, err)
}

var errSpeaksHTTP = errors.New("the client speaks HTTP")

// read returns the next command. Its parts are valid until the connection is read again.
func (s *session) read(limit int) (verb, args []byte, err error) {
	line, err := s.conn.ReadLine(limit + len("\r\n"))
	switch {
	case errors.Is(err, listener.ErrTooLong):
		return nil, nil, fmt.Errorf("%w: the limit is %d bytes", err, limit)
	case err != nil:
		return nil, nil, err
	case listener.IsHTTP(line):
		return nil, nil, errSpeaksHTTP
	}
	verb, args, _ = bytes.Cut(bytes.TrimSuffix(line, []byte("\r")), []byte(" "))
	return verb, bytes.Trim(args, " "), nil
}

func (s *session) end(context.Context) error {
	s.replyOK()
	s.closed = true
	return nil
}

// leave tells the log that the connection is gone, and whether that was the client's doing.
func (s *session) leave() {
	if s.conn.Context().Err() != nil {
		s.client.Close(op.KeepGrants)
	} else {
		s.client.Close(op.ReleaseGrants)
	}
}

// Deliver implements [cluster.Handler]. It must not block and logging can, so it
// only collects the expired jobs, and the FETCH logs them when it ends.
func (s *session) Deliver(event op.Event) {
	if push, numbered := event.(proxied.Push); numbered {
		event = push.Event
	}
	if job, ok := event.(jobs.Expired); ok {
		s.expired.add(job)
	}
}

// Gap implements [cluster.Handler]. The connection has missed nothing that it
// needs, so it stays open and registers again with its next command.
func (s *session) Gap() {
	s.unlinked.Store(true)
	s.subscription.lost.Store(true)
}
