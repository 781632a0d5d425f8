package httpapi

import (
	"net/http"
	"net/http/pprof"

	"trivet/transport/dashboard"
	"trivet/transport/tunnel"
)

// A handler that returns an error must not have written anything.
type handler func(w http.ResponseWriter, r *http.Request) error

type route struct {
	pattern string // as for http.ServeMux
	handle  handler
	needs   permission
	// audit names the action for the audit log. Every route that changes anything has one, but for ordinary jobs and locks.
	audit string
	// unread checks the body of a route that acts and reads none, so that it does not act against what the body says.
	unread func(body []byte) error
	// payloadBytes is what the body may hold beyond the usual limit.
	payloadBytes int
}

func (s *Server) routes() []route {
	table := []route{
		{pattern: "GET /{$}", needs: signedIn, handle: plain(dashboard.Serve)},
		{pattern: "GET /static/", needs: signedIn, handle: plain(dashboard.Serve)},
		{pattern: "GET /healthz", needs: open, handle: s.healthz},
		{pattern: "GET /readyz", needs: open, handle: s.readyz},
		{pattern: "GET " + tunnel.Path, needs: open, handle: s.acceptProxy},
		{pattern: "GET /v1/status", needs: readCounts, handle: s.status},
		{pattern: "GET /v1/members", needs: readAll, handle: s.listMembers},
		{pattern: "DELETE /v1/members/{name}", needs: administer, audit: "remove member", unread: ignoreBody, handle: s.recordAlone(s.removeMember)},
		{pattern: "POST /v1/leader", needs: administer, audit: "transfer leadership", handle: s.recordAlone(s.transferLeader)},
		{pattern: "POST /v1/verify", needs: operate, unread: ignoreBody, handle: s.verify},
		{pattern: "GET /v1/backup", needs: administer, audit: "download backup", handle: s.recordAlone(s.backup)},

		{pattern: "GET /v1/whoami", needs: signedIn, handle: ok(s, s.whoami)},
		{pattern: "GET /v1/tokens", needs: administer, handle: ok(s, listTokens)},
		{pattern: "POST /v1/tokens", needs: administer, audit: "create token", handle: api(s, http.StatusCreated, s.createToken)},
		{pattern: "DELETE /v1/tokens/{name}", needs: administer, audit: "revoke token", unread: refuseBody, handle: ok(s, revokeToken)},
		{pattern: "GET /v1/audit", needs: readAll, handle: ok(s, listAudit)},
	}
	table = append(table, s.resourceRoutes()...)
	if s.cfg.Metrics != nil {
		table = append(table, route{pattern: "GET /metrics", needs: readCounts, handle: plain(s.cfg.Metrics.ServeHTTP)})
	}
	if s.cfg.Pprof {
		table = append(table,
			route{pattern: "GET /debug/pprof/", needs: administer, handle: plain(pprof.Index)},
			route{pattern: "GET /debug/pprof/profile", needs: administer, handle: plain(pprof.Profile)},
			route{pattern: "GET /debug/pprof/trace", needs: administer, handle: plain(pprof.Trace)},
		)
	}
	return table
}

// plain adapts a handler that reports its own errors.
func plain(serve http.HandlerFunc) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		serve(w, r)
		return nil
	}
}
