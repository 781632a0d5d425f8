package httpapi

import (
	"slices"
	"strings"
	"time"

	"trivet/fsm/locks"
	"trivet/runners/parse"
	"trivet/transport/apijson"
	"trivet/transport/blocking"
)

const (
	defaultLease = 30 * time.Second
	maxLease     = 365 * 24 * time.Hour
	// maxLockKeyBytes is what fits a line of the dflockd protocol, which shares the keys.
	maxLockKeyBytes = 256
)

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
	token, valid := locks.ParseToken(strings.ToLower(strings.TrimSpace(text)))
	r.require(valid, "token must be the 32 hex digits of a grant")
	return token
}

func (s *Server) acquireLock(r *request) (apijson.Grant, error) {
	wanted := apijson.Acquire{Mode: modeNames[locks.Slot]}
	r.body(&wanted)
	name, _ := parse.Choice(wanted.Mode, modeNames[:locks.Job]...)
	mode := slices.Index(modeNames[:locks.Job], name)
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
		return granted(s.awaitLock(r, acquire, wait))
	}
	return granted(tryLock(r, acquire))
}

func renewLock(r *request) (apijson.Grant, error) {
	var renewal apijson.Renewal
	r.body(&renewal)
	renew := &locks.Renew{Key: r.name("key"), Token: r.token(renewal.Token), Lease: r.lease(renewal.LeaseMS)}
	if err := r.check(); err != nil {
		return apijson.Grant{}, err
	}
	return granted(blocking.Renew(r.node, r.node, renew, time.Now()))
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
