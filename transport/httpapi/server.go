// Package httpapi serves a node's HTTP routes.
//
// Every route is a row in routes.go, resources.go or jobroutes.go. Every request passes
// the Host and Origin guard, and needs a token with the permission that its row names. A row
// that names an action is written to the audit log with its change. A handler
// returns its error, and errors.go alone decides the status that it gets.
package httpapi

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"trivet/cluster"
	"trivet/fsm/locks"
	"trivet/runners/rulespec"
	"trivet/transport/apijson"
	"trivet/transport/blocking"
	"trivet/transport/httpguard"
	"trivet/transport/jobjson"
	"trivet/transport/listener"
	"trivet/transport/passwords"
	"trivet/transport/tunnel"
)

const maxBodyBytes = 1 << 20

// Config holds the server's settings.
type Config struct {
	Tokens *passwords.Set // an admin's; nil for no authentication
	Guard  httpguard.Guard
	Pprof  bool
	Logger *slog.Logger

	// The limits of the three protocols hold here too.
	Jobs  jobjson.Limits
	Locks locks.Policy
	Rules rulespec.Policy

	MemoryBudget uint64 // for display; 0 for none
	// Backups, if set, reports on automatic backups. It returns nil if they are off.
	Backups func() *apijson.Backups

	Observe listener.Observer
	Metrics http.Handler   // nil for none
	Proxies *tunnel.Server // nil for none
}

// Server is the http.Handler of one node.
type Server struct {
	node     *cluster.Node
	cfg      Config
	mux      *http.ServeMux
	progress blocking.Progress
	usage    usageCache
}

// New returns the server for node.
func New(node *cluster.Node, cfg Config) *Server {
	s := &Server{node: node, cfg: cfg, mux: http.NewServeMux()}
	for _, row := range s.routes() {
		s.mux.HandleFunc(row.pattern, func(w http.ResponseWriter, r *http.Request) {
			began := time.Now()
			err := s.dispatch(row, w, r)
			if err != nil {
				s.refuse(w, r, err)
			}
			s.cfg.Observe.Done(row.pattern, began, err)
		})
	}
	return s
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if err := s.cfg.Guard.Check(r); err != nil {
		s.refuse(w, r, err)
		return
	}
	if _, pattern := s.mux.Handler(r); pattern == "" {
		s.refuse(w, r, s.whyUnrouted(w, r))
		return
	}
	s.mux.ServeHTTP(w, r)
}

// whyUnrouted stands in for the mux's own refusals, which are not JSON.
func (s *Server) whyUnrouted(w http.ResponseWriter, r *http.Request) error {
	var allowed []string
	probe := r.Clone(r.Context())
	for _, probe.Method = range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodDelete} {
		if _, pattern := s.mux.Handler(probe); pattern != "" {
			allowed = append(allowed, probe.Method)
		}
	}
	if allowed == nil {
		return errNoRoute
	}
	w.Header().Set("Allow", strings.Join(allowed, ", "))
	return fmt.Errorf("%w: use %s", errWrongMethod, strings.Join(allowed, " or "))
}

func (s *Server) dispatch(row route, w http.ResponseWriter, r *http.Request) error {
	if row.needs != open {
		c, err := s.authenticate(r, row.needs)
		if errors.Is(err, errUnauthorized) {
			w.Header().Set("WWW-Authenticate", `Basic realm="trivet", charset="UTF-8"`)
		}
		if err != nil {
			return err
		}
		if !c.has(row.needs) {
			return c.refusal("call " + row.pattern)
		}
		r = r.WithContext(context.WithValue(r.Context(), callerKey{}, c))
	}
	if row.audit != "" {
		r = audited(r, row)
	}
	r.Body = http.MaxBytesReader(w, r.Body, int64(maxBodyBytes+row.payloadBytes))
	if row.unread != nil {
		body, err := readBody(r)
		if err == nil {
			err = row.unread(body)
		}
		if err != nil {
			return err
		}
	}
	return row.handle(w, r)
}

// writeAnswer is writeJSON for an answer that may be large, and is held within the port's budget.
func writeAnswer(w http.ResponseWriter, r *http.Request, status int, value any) error {
	w.Header().Set("Content-Type", "application/json")
	return listener.WriteBody(w, r, status, func(to io.Writer) error {
		if page, ok := value.(interface{ EncodeTo(io.Writer) error }); ok {
			return page.EncodeTo(to)
		}
		return json.NewEncoder(to).Encode(value)
	})
}

// writeJSON fails only before it has sent anything.
func writeJSON(w http.ResponseWriter, status int, value any) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(body, '\n')) // a failure means that the client has gone
	return nil
}
