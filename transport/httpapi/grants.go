package httpapi

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"trivet/cluster"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/transport/apijson"
	"trivet/transport/listener"
)

const (
	defaultLease = 30 * time.Second
	maxLease     = 365 * 24 * time.Hour
	// maxLockKeyBytes is what fits a line of the dflockd protocol, which shares the keys.
	maxLockKeyBytes = 256

	// A waiter is sent to another node once this one has failed so many checks in a row.
	readinessInterval = time.Second
	maxUnreadyChecks  = 5
	// waitNumber names a wait among the requests of its client, which makes no other.
	waitNumber = 1
)

var errWaitCut = fmt.Errorf("%w: this node is stopping or cut off, so the wait has ended", errNotReady)

func granted(grant locks.Grant, err error) (apijson.Grant, error) {
	return apijson.Grant{Token: string(grant.Token.AppendHex(nil)), Fence: grant.Token.Fence, LeaseMS: grant.Lease.Milliseconds()}, err
}

func (r *request) lease(ms *int64) time.Duration {
	if ms == nil {
		return defaultLease
	}
	return r.milliseconds("lease_ms", *ms, 1, maxLease)
}

func (r *request) token(text string) locks.Token {
	token, valid := locks.ParseToken(text)
	r.require(valid, "token must be the 32 hex digits of a grant")
	return token
}

func (s *Server) acquireLock(r *request) (apijson.Grant, error) {
	wanted := apijson.Acquire{Mode: modeNames[locks.Slot]}
	r.body(&wanted)
	mode := slices.Index(modeNames[:locks.Job], wanted.Mode)
	r.require(mode >= 0, "mode must be one of %s", strings.Join(modeNames[:locks.Job], ", "))
	acquire := &locks.Acquire{Key: r.name("key"), Mode: locks.Mode(mode), Lease: r.lease(wanted.LeaseMS), Policy: s.cfg.Locks}
	r.require(acquire.Key != "" && len(acquire.Key) <= maxLockKeyBytes, "a key must be 1 to %d bytes", maxLockKeyBytes)
	// Keys appear in the lines that dflockd's watchers are sent.
	r.require(!strings.ContainsAny(acquire.Key, " \t\r\n"), "a key must hold no space, tab or line end")
	switch {
	case acquire.Mode == locks.Read || acquire.Mode == locks.Write:
		r.require(wanted.Limit == nil, "a read or write lock has no limit")
	case wanted.Limit == nil:
		acquire.Limit = 1
	default:
		acquire.Limit = *wanted.Limit
		r.require(acquire.Limit > 0, "limit must be at least 1")
	}
	wait := r.milliseconds("wait_ms", wanted.WaitMS, 0, apijson.MaxLockWait)
	if err := r.check(); err != nil {
		return apijson.Grant{}, err
	}
	if wait > 0 {
		return granted(awaitLock(r, acquire, wait))
	}
	return granted(cluster.DoOrUndo(r.Context(), r.node, acquire, func(late locks.Grant) op.Command {
		return &locks.Release{Key: acquire.Key, Token: late.Token}
	}))
}

// awaitLock queues for a key as a connection that lasts for one request and leaves its grant standing.
func awaitLock(r *request, acquire *locks.Acquire, wait time.Duration) (locks.Grant, error) {
	w := &lockWaiter{grant: make(chan locks.Grant, 1), gap: make(chan struct{}, 1)}
	w.client = r.node.Connect(w)
	defer w.client.Close(op.KeepGrants)

	acquire.Patience, acquire.Request = locks.Wait, waitNumber
	grant, err := cluster.Do(r.Context(), w.client, acquire)
	if err != nil && !errors.Is(err, cluster.ErrOutcomeUnknown) {
		return grant, err
	}
	if err == nil && grant.Queued() {
		grant, err = w.await(r, wait)
	}
	if err == nil && r.Context().Err() != nil {
		err = errWaitCut // a client that has only half-closed still reads the reply
	}
	if err != nil && !errors.Is(err, locks.ErrBusy) {
		err = w.abandon(r, err)
	}
	return grant, err
}

// abandon gives up the place or the grant. Only once the log has that is it true that nothing was done.
func (w *lockWaiter) abandon(r *request, cause error) error {
	abandon := &locks.Abandon{Request: waitNumber}
	if errors.Is(cause, errWaitCut) {
		if _, err := cluster.Do(r.Context(), w.client, abandon); err == nil {
			return cause
		}
	}
	cluster.Post(w.client, abandon)
	return cluster.ErrOutcomeUnknown
}

type lockWaiter struct {
	client *cluster.Client
	grant  chan locks.Grant
	gap    chan struct{}
}

// Deliver implements [cluster.Handler].
func (w *lockWaiter) Deliver(event op.Event) {
	if event, isGrant := event.(locks.Granted); isGrant {
		w.grant <- event.Grant // there is room: a request is granted once
	}
}

// Gap implements [cluster.Handler].
func (w *lockWaiter) Gap() {
	select {
	case w.gap <- struct{}{}:
	default:
	}
}

func (w *lockWaiter) await(r *request, wait time.Duration) (locks.Grant, error) {
	timeout, checks := time.After(wait), time.Tick(readinessInterval)
	for unready := 0; unready < maxUnreadyChecks; {
		select {
		case grant := <-w.grant:
			return grant, nil
		case <-timeout:
			return w.withdraw(r)
		case <-checks:
			if unready++; r.node.Ready() == nil {
				unready = 0
			}
		case <-w.gap:
			return locks.Grant{}, errWaitCut
		case <-listener.Draining(r.Request):
			return locks.Grant{}, errWaitCut
		case <-r.Context().Done():
			return locks.Grant{}, errWaitCut
		}
	}
	return locks.Grant{}, errWaitCut
}

// withdraw lets the log decide between the timeout and a grant.
func (w *lockWaiter) withdraw(r *request) (locks.Grant, error) {
	withdrawn, err := cluster.Do(r.Context(), w.client, &locks.Withdraw{Request: waitNumber})
	select {
	case grant := <-w.grant:
		return grant, nil
	default:
	}
	if err == nil && withdrawn {
		return locks.Grant{}, locks.ErrBusy
	}
	return locks.Grant{}, errWaitCut
}

func renewLock(r *request) (apijson.Grant, error) {
	var renewal apijson.Renewal
	r.body(&renewal)
	return granted(write(r, &locks.Renew{Key: r.name("key"), Token: r.token(renewal.Token), Lease: r.lease(renewal.LeaseMS)}))
}

// releaseLock resigns from an election, so that its observers hear of it.
func releaseLock(r *request) (apijson.Outcome, error) {
	var given apijson.Release
	r.body(&given)
	release := &locks.Release{Key: r.name("key"), Token: r.token(given.Token)}
	state, err := r.read()
	if err != nil {
		return apijson.Outcome{}, err
	}
	for holder := range state.Locks.Holders(release.Key) {
		release.Resign = release.Resign || holder.Fence == release.Token.Fence && holder.Mode == locks.Lead
	}
	return done(write(r, release))
}
