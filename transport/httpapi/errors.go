package httpapi

import (
	"errors"
	"net/http"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/access"
	"trivet/fsm/cron"
	"trivet/fsm/jobs"
	"trivet/fsm/locks"
	"trivet/fsm/schedule"
	"trivet/transport/apijson"
	"trivet/transport/httpguard"
	"trivet/transport/jobops"
	"trivet/transport/listener"
	"trivet/transport/tunnel"
)

var (
	errBadRequest   = errors.New("bad request")
	errUnauthorized = errors.New("the HTTP token is missing or wrong")
	errNoRoute      = errors.New("no such route")
	errWrongMethod  = errors.New("wrong method")
	errStopping     = errors.New("takes no new clients")
	errNotReady     = errors.New("not ready")
)

// statuses maps errors to answers. Clients rely on 503 meaning "not done, try
// another node", and on 504 meaning "may yet happen".
var statuses = []struct {
	err    error
	status int
}{
	{errBadRequest, http.StatusBadRequest},
	{errUnauthorized, http.StatusUnauthorized},
	{errForbidden, http.StatusForbidden},
	{errNoRootToken, http.StatusConflict},
	{access.ErrNoToken, http.StatusNotFound},
	{access.ErrTokenExists, http.StatusConflict},
	{access.ErrTooManyTokens, http.StatusConflict},
	{errNoRoute, http.StatusNotFound},
	{errStopping, http.StatusNotFound},
	{errWrongMethod, http.StatusMethodNotAllowed},
	{httpguard.ErrForeignHost, http.StatusForbidden},
	{httpguard.ErrForeignOrigin, http.StatusForbidden},
	{cluster.ErrNoSuchMember, http.StatusNotFound},
	{cluster.ErrRefused, http.StatusConflict},
	{cluster.ErrTooLarge, http.StatusRequestEntityTooLarge},
	{cluster.ErrOutcomeUnknown, http.StatusGatewayTimeout},
	{cluster.ErrUnavailable, http.StatusServiceUnavailable},
	{listener.ErrNoRoom, http.StatusServiceUnavailable},
	{tunnel.ErrNoUpgrade, http.StatusUpgradeRequired},
	{tunnel.ErrStopping, http.StatusServiceUnavailable},
	{tunnel.ErrFull, http.StatusServiceUnavailable},
	{errNotReady, http.StatusServiceUnavailable},
	{cluster.ErrDiskSpace, http.StatusInsufficientStorage},
	{cluster.ErrMemoryBudget, http.StatusInsufficientStorage},

	{errNoJob, http.StatusNotFound},
	{jobops.ErrNoJID, http.StatusNotFound},
	{jobops.ErrEnded, http.StatusConflict},
	{jobops.ErrRestless, http.StatusConflict},
	{errNoJobType, http.StatusNotFound},
	{errNoUnique, http.StatusNotFound},
	{errNoPolicy, http.StatusNotFound},
	{jobs.ErrBadPolicy, http.StatusBadRequest},
	{errNoQueue, http.StatusNotFound},
	{errNoLock, http.StatusNotFound},
	{errNoKey, http.StatusNotFound},
	{errNoCounter, http.StatusNotFound},
	{errNoList, http.StatusNotFound},
	{jobs.ErrBadRetention, http.StatusBadRequest},
	{jobs.ErrUnknownWorker, http.StatusNotFound},
	{errNoTrack, http.StatusNotFound},
	{errNoThrottle, http.StatusNotFound},
	{jobs.ErrNoBatch, http.StatusNotFound},
	{jobs.ErrNotUnique, http.StatusConflict},
	{errNoSchedule, http.StatusNotFound},
	{schedule.ErrNoRule, http.StatusNotFound},
	{cron.ErrNoEntry, http.StatusNotFound},
	{cron.ErrNamedTwice, http.StatusBadRequest},
	{locks.ErrBusy, http.StatusLocked},
	{locks.ErrNotHeld, http.StatusGone},
	{locks.ErrLeaseExpired, http.StatusGone},
	{locks.ErrTypeMismatch, http.StatusConflict},
	{locks.ErrLimitMismatch, http.StatusConflict},
	{locks.ErrTooManyLocks, http.StatusTooManyRequests},
	{locks.ErrTooManyWaiters, http.StatusTooManyRequests},
}

func statusOf(err error) int {
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return http.StatusRequestEntityTooLarge
	}
	if _, ok := errors.AsType[*fsm.LevelError](err); ok {
		return http.StatusConflict
	}
	for _, row := range statuses {
		if errors.Is(err, row.err) {
			return row.status
		}
	}
	return http.StatusInternalServerError
}

func (s *Server) refuse(w http.ResponseWriter, r *http.Request, err error) {
	status := statusOf(err)
	if status == http.StatusInternalServerError && r.Context().Err() == nil {
		s.cfg.Logger.Error("request failed", "route", r.Pattern, "error", err)
	}
	_ = writeJSON(w, status, apijson.Problem{Error: err.Error()}) // a string always encodes
}
