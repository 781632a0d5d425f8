package dflockd

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"trivet/fsm/locks"
	"trivet/fsm/values"
	"trivet/runners/parse"
)

// Dialect is a way of wording grants.
type Dialect uint8

const (
	// Spec is the protocol as specified.
	Spec Dialect = iota
	// Released is the protocol as dflockd 1.10 and the published clients speak it.
	Released
	// Branch is the protocol as the server and Go client of dflockd's redis-feats branch speak it.
	Branch
)

var dialectNames = []string{Spec: "spec", Released: "released", Branch: "branch"}

func (d Dialect) String() string { return dialectNames[d] }

// UnmarshalText reads the name of a dialect.
func (d *Dialect) UnmarshalText(text []byte) error {
	name, err := parse.Choice(string(text), dialectNames...)
	if err != nil {
		return fmt.Errorf("unknown dialect %q: want spec, released or branch", text)
	}
	*d = Dialect(slices.Index(dialectNames, name))
	return nil
}

const (
	statusOK       = "ok"
	statusAcquired = "acquired"
	statusQueued   = "queued"
	statusAuth     = "error_auth"
	// statusError is all that is said of a bad request, and of one whose outcome is unknown.
	statusError = "error"
)

// refusals are the errors that have a status of their own. Each means that the request was not done.
var refusals = []struct {
	err    error
	status string
}{
	{locks.ErrBusy, "timeout"},
	{values.ErrRoundFailed, "timeout"},
	{values.ErrEmpty, "nil"},
	{errNoValue, "nil"},
	{values.ErrConflict, "cas_conflict"},
	{locks.ErrTooManyLocks, "error_max_locks"},
	{values.ErrTooManyKeys, "error_max_keys"},
	{locks.ErrTooManyWaiters, "error_max_waiters"},
	{locks.ErrLimitMismatch, "error_limit_mismatch"},
	{locks.ErrTypeMismatch, "error_type_mismatch"},
	{locks.ErrNotEnqueued, "error_not_enqueued"},
	{locks.ErrAlreadyEnqueued, "error_already_enqueued"},
	{locks.ErrLeaseExpired, "error_lease_expired"},
	{values.ErrListFull, "error_list_full"},
	{values.ErrCountMismatch, "error_barrier_count_mismatch"},
}

func (s *session) refuse(err error) {
	s.reply = s.reply[:0]
	for _, refusal := range refusals {
		if errors.Is(err, refusal.err) {
			s.say(refusal.status)
			return
		}
	}
	// The key and the argument stay out of the log: a confused client may have put a secret in either.
	s.cfg.Logger.Debug("dflockd request failed", "client", s.conn.RemoteAddr(), "command", s.request.name, "cause", err)
	s.say(statusError)
}

// say adds words to the reply.
func (s *session) say(words ...string) {
	for _, word := range words {
		s.reply = append(s.space(), word...)
	}
}

func (s *session) sayNumber(n int64) { s.reply = strconv.AppendInt(s.space(), n, 10) }

func (s *session) space() []byte {
	if len(s.reply) == 0 {
		return s.reply
	}
	return append(s.reply, ' ')
}

// wording is how each dialect words one kind of reply.
type wording [Branch + 1]struct {
	status string
	fence  bool
}

const withFence, withoutFence = true, false

func (s *session) sayGrant(w wording, grant locks.Grant) {
	s.say(w[s.dialect].status)
	s.reply = grant.Token.AppendHex(s.space())
	s.sayLease(w, grant)
}

func (s *session) sayLease(w wording, grant locks.Grant) {
	s.sayNumber(int64(grant.Lease / time.Second))
	if w[s.dialect].fence {
		s.reply = strconv.AppendUint(s.space(), grant.Token.Fence, 10)
	}
}
