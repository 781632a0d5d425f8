package httpapi

import (
	"errors"
	"fmt"
	"net/http"

	"trivet/cluster"
	"trivet/transport/apijson"
)

func writeOK(w http.ResponseWriter) error {
	return writeJSON(w, http.StatusOK, apijson.Outcome{Status: "ok"})
}

// healthz must not depend on a quorum: restarting the survivors would not bring one back.
func (s *Server) healthz(w http.ResponseWriter, _ *http.Request) error { return writeOK(w) }

func (s *Server) readyz(w http.ResponseWriter, r *http.Request) error {
	err := s.node.Ready()
	if errors.Is(err, cluster.ErrStopping) && r.URL.Query().Get("stopping") == "404" {
		// HAProxy takes that status to mean: send no new clients, and leave the present ones connected.
		return fmt.Errorf("%w: %w", errStopping, err)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errNotReady, err)
	}
	return writeOK(w)
}

func (s *Server) status(w http.ResponseWriter, _ *http.Request) error {
	status := apijson.Status{Status: s.node.Status()}
	if s.cfg.Backups != nil {
		status.Backups = s.cfg.Backups()
	}
	return writeJSON(w, http.StatusOK, status)
}
