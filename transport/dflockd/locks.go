package dflockd

import (
	"context"
	"errors"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/transport/blocking"
)

// family is what the verbs of one kind of lock ask for.
type family struct {
	mode  locks.Mode
	limit int64
	sized bool // the request gives the limit
}

var (
	mutex     = family{mode: locks.Slot, limit: 1}
	counting  = family{mode: locks.Slot, sized: true}
	candidate = family{mode: locks.Lead, limit: 1}
	reader    = family{mode: locks.Read}
	writer    = family{mode: locks.Write}
)

// claim reads the limit and the lease that end the argument of every way to acquire.
func (f family) claim(r *request, waitMode locks.WaitMode) *locks.Acquire {
	if f.sized {
		f.limit = r.count()
	}
	return &locks.Acquire{
		Key: r.key, Mode: f.mode, Limit: f.limit, Lease: r.lease(),
		WaitMode: waitMode, Request: r.number, Policy: r.cfg.Locks,
	}
}

func parseAcquire(f family, w wording) parser {
	return func(r *request) action {
		timeout, waitMode := r.timeout(), locks.Wait
		if timeout == 0 {
			waitMode = locks.Try
		}
		acquire := f.claim(r, waitMode)
		return action{acquire, func(s *session) error {
			grant, err := s.waiter.Acquire(acquire, timeout)
			if err != nil {
				return err
			}
			if acquire.Mode == locks.Lead {
				s.inbox.register(registration{kind: leading, key: acquire.Key})
			}
			s.undo = &locks.Abandon{Request: acquire.Request}
			s.sayGrant(w, grant)
			return nil
		}}
	}
}

func parseCollect(w wording) parser {
	return func(r *request) action {
		timeout := r.timeout()
		collect := &locks.Collect{Key: r.key, Wait: timeout > 0, Request: r.number}
		return action{collect, func(s *session) error {
			grant, err := s.waiter.Collect(collect, timeout)
			if !undecided(err) {
				s.inbox.unregister(registration{kind: enqueued, key: collect.Key})
			}
			if err != nil {
				return err
			}
			s.undo = &locks.Abandon{Request: collect.Request}
			s.sayGrant(w, grant)
			return nil
		}}
	}
}

// undecided reports whether a command failed for want of a majority rather than by the log's verdict.
func undecided(err error) bool {
	return errors.Is(err, cluster.ErrOutcomeUnknown) || errors.Is(err, cluster.ErrUnavailable)
}

func parseEnqueue(f family, w wording) parser {
	return func(r *request) action {
		enqueue := f.claim(r, locks.Enqueue)
		return action{enqueue, func(s *session) error { return s.enqueue(enqueue, w) }}
	}
}

func (s *session) enqueue(command *locks.Acquire, w wording) error {
	abandon, entry := &locks.Abandon{Request: command.Request}, registration{kind: enqueued, key: command.Key}
	grant, err := s.waiter.Acquire(command, 0)
	if err != nil {
		return err
	}
	s.undo = abandon
	if grant.Queued() {
		s.inbox.register(entry)
		s.say(statusQueued)
	} else {
		s.inbox.unregister(entry)
		s.sayGrant(w, grant)
	}
	return nil
}

func parseRenew(w wording) parser {
	return func(r *request) action {
		renew := &locks.Renew{Key: r.key, Token: r.token(), Lease: r.lease()}
		return action{renew, func(s *session) error {
			grant, err := blocking.Renew(s.node, s.client, renew, s.inbox.ReadAt())
			if errors.Is(err, locks.ErrLeaseExpired) && !w[s.dialect].fence {
				return locks.ErrNotHeld // the clients that take no fence know only the plain error
			}
			if err != nil {
				return err
			}
			s.say(statusOK)
			s.sayLease(w, grant)
			return nil
		}}
	}
}

func parseRelease(r *request) action { return release(&locks.Release{Key: r.key, Token: r.token()}) }

func parseResign(r *request) action {
	return release(&locks.Release{Key: r.key, Token: r.token(), Resign: true})
}

func release(command *locks.Release) action {
	return action{command, func(s *session) error {
		_, err := commit(s.client, command)
		if errors.Is(err, locks.ErrLeaseExpired) {
			return locks.ErrNotHeld
		}
		if err == nil {
			s.inbox.unregister(registration{kind: leading, key: command.Key})
			s.say(statusOK)
		}
		return err
	}}
}

const maxRefBytes = 64

var errRefSet = errors.New("the connection already has a stable ref")

// parseRef reads stable-ref, whose key line is the ref.
func parseRef(r *request) action {
	ref := r.key
	r.all()
	r.require(len(ref) <= maxRefBytes, errKey)
	return action{run: func(s *session) error {
		var level op.Level
		switch err := s.node.Read(context.Background(), func(m *fsm.Machine) { level = m.Level() }); {
		case err != nil:
			return err
		case level < op.ResilienceLevel:
			return &fsm.LevelError{Needed: op.ResilienceLevel, Current: level}
		case s.waiter.Ref != "":
			return errRefSet
		}
		s.waiter.Ref = ref
		s.say(statusOK)
		return nil
	}}
}
