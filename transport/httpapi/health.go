package httpapi

import (
	"fmt"
	"net/http"

	"trivet/transport/apijson"
)

func writeOK(w http.ResponseWriter) error {
	return writeJSON(w, http.StatusOK, apijson.Outcome{Status: "ok"})
}

// healthz must not depend on a quorum: restarting the survivors would not bring one back.
func (s *Server) healthz(w http.ResponseWriter, _ *http.Request) error { return writeOK(w) }

func (s *Server) readyz(w http.ResponseWriter, _ *http.Request) error {
	if err := s.node.Ready(); err != nil {
		return fmt.Errorf("%w: %w", errNotReady, err)
	}
	return writeOK(w)
}

func (s *Server) status(w http.ResponseWriter, _ *http.Request) error {
	return writeJSON(w, http.StatusOK, s.node.Status())
}
