package dflockd

import (
	"errors"
	"time"

	"trivet/cluster"
	"trivet/fsm/locks"
	"trivet/fsm/op"
)

// family is what the verbs of one kind of lock ask for.
type family struct {
	mode  locks.Mode
	limit int64
	sized bool // the request gives the limit
}

var (
	mutex     = family{mode: locks.Slot, limit: 1}
	semaphore = family{mode: locks.Slot, sized: true}
	candidate = family{mode: locks.Lead, limit: 1}
	reader    = family{mode: locks.Read}
	writer    = family{mode: locks.Write}
)

// claim reads the limit and the lease that end the argument of every way to acquire.
func (f family) claim(r *request, patience locks.Patience) *locks.Acquire {
	if f.sized {
		f.limit = r.count()
	}
	return &locks.Acquire{
		Key: r.key, Mode: f.mode, Limit: f.limit, Lease: r.lease(),
		Patience: patience, Request: r.number, Policy: r.cfg.Locks,
	}
}

func parseAcquire(f family, w wording) parser {
	return func(r *request) action {
		timeout, patience := r.timeout(), locks.Wait
		if timeout == 0 {
			patience = locks.Try
		}
		acquire := f.claim(r, patience)
		return action{acquire, func(s *session) error {
			err := s.obtain(acquire, timeout, w)
			if err == nil && acquire.Mode == locks.Lead {
				s.inbox.hold(stake{kind: leading, key: acquire.Key})
			}
			return err
		}}
	}
}

func parseCollect(w wording) parser {
	return func(r *request) action {
		timeout := r.timeout()
		collect := &locks.Collect{Key: r.key, Wait: timeout > 0, Request: r.number}
		return action{collect, func(s *session) error {
			err := s.obtain(collect, timeout, w)
			if !unsettled(err) {
				s.inbox.drop(stake{kind: enqueued, key: collect.Key})
			}
			return err
		}}
	}
}

// obtain runs a command that yields a grant, at once or after a wait.
func (s *session) obtain(command op.Op[locks.State, locks.Grant], timeout time.Duration, w wording) error {
	number, sent := s.request.number, time.Now()
	abandon := &locks.Abandon{Request: number}
	s.inbox.begin(number)
	defer s.inbox.finish()
	grant, err := s.claim(command, abandon)
	if err != nil {
		return err
	}
	if grant.Queued() {
		event, err := wait[locks.State]{timeout, locks.ErrBusy, &locks.Withdraw{Request: number}, abandon}.await(s, sent)
		granted, ok := event.(locks.Granted)
		if !ok {
			return err
		}
		grant = granted.Grant
	}
	s.undo = abandon
	s.sayGrant(w, grant)
	return nil
}

// claim commits a request for a grant, and abandons it unless the client can learn of it.
func (s *session) claim(command op.Op[locks.State, locks.Grant], abandon *locks.Abandon) (locks.Grant, error) {
	grant, err := commit(s.client, command)
	s.undoIfUnknown(err, abandon)
	// The close of a doubted client releases nothing, so its new grant would last out its lease.
	if err == nil && s.client.Doubted() && s.conn.HasHungUp() {
		cluster.Post(s.client, abandon)
		return grant, errGaveUp
	}
	return grant, err
}

func parseEnqueue(f family, w wording) parser {
	return func(r *request) action {
		enqueue := f.claim(r, locks.Enqueue)
		return action{enqueue, func(s *session) error { return s.enqueue(enqueue, w) }}
	}
}

func (s *session) enqueue(command *locks.Acquire, w wording) error {
	abandon, entry := &locks.Abandon{Request: command.Request}, stake{kind: enqueued, key: command.Key}
	s.inbox.begin(0)
	grant, err := s.claim(command, abandon)
	if err != nil {
		return err
	}
	s.undo = abandon
	if grant.Queued() {
		s.inbox.hold(entry)
		s.say(statusQueued)
	} else {
		s.inbox.drop(entry)
		s.sayGrant(w, grant)
	}
	return nil
}

func parseRenew(w wording) parser {
	return func(r *request) action {
		renew := &locks.Renew{Key: r.key, Token: r.token(), Lease: r.lease()}
		return action{renew, func(s *session) error {
			grant, err := commit(s.client, renew)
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
			s.inbox.drop(stake{kind: leading, key: command.Key})
			s.say(statusOK)
		}
		return err
	}}
}
