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
	open    bool // needs no token
	// payloadBytes is what the body may hold beyond the usual limit.
	payloadBytes int
}

func (s *Server) routes() []route {
	table := []route{
		{pattern: "GET /{$}", handle: plain(dashboard.Serve)},
		{pattern: "GET /static/", handle: plain(dashboard.Serve)},
		{pattern: "GET /healthz", handle: s.healthz, open: true},
		{pattern: "GET /readyz", handle: s.readyz, open: true},
		{pattern: "GET " + tunnel.Path, handle: s.acceptProxy, open: true},
		{pattern: "GET /v1/status", handle: s.status},
		{pattern: "GET /v1/members", handle: s.listMembers},
		{pattern: "DELETE /v1/members/{name}", handle: s.removeMember},
		{pattern: "POST /v1/leader", handle: s.transferLeader},
		{pattern: "POST /v1/verify", handle: s.verify},
		{pattern: "GET /v1/backup", handle: s.backup},
	}
	table = append(table, s.resourceRoutes()...)
	if s.cfg.Metrics != nil {
		table = append(table, route{pattern: "GET /metrics", handle: plain(s.cfg.Metrics.ServeHTTP)})
	}
	if s.cfg.Pprof {
		table = append(table,
			route{pattern: "GET /debug/pprof/", handle: plain(pprof.Index)},
			route{pattern: "GET /debug/pprof/profile", handle: plain(pprof.Profile)},
			route{pattern: "GET /debug/pprof/trace", handle: plain(pprof.Trace)},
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
