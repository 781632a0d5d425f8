package httpapi

import (
	"net/http"

	"trivet/transport/apijson"
)

func (s *Server) listMembers(w http.ResponseWriter, r *http.Request) error {
	members, err := s.node.Members(r.Context())
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, apijson.MemberList{Members: members})
}

func (s *Server) removeMember(w http.ResponseWriter, r *http.Request) error {
	if err := s.node.RemoveMember(r.Context(), r.PathValue("name")); err != nil {
		return err
	}
	return writeOK(w)
}

func (s *Server) transferLeader(w http.ResponseWriter, r *http.Request) error {
	var wanted apijson.Leader
	if err := readJSON(r, &wanted); err != nil {
		return err
	}
	if err := s.node.TransferLeader(r.Context(), wanted.Name); err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, apijson.Leader{Name: s.node.Status().Leader})
}

func (s *Server) verify(w http.ResponseWriter, r *http.Request) error {
	result, err := s.node.Verify(r.Context())
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, result)
}

func (s *Server) backup(w http.ResponseWriter, r *http.Request) error {
	body := &download{to: w}
	err := s.node.Backup(r.Context(), body)
	if err != nil && body.begun {
		s.cfg.Logger.Warn("a backup was cut short", "error", err)
		panic(http.ErrAbortHandler) // the only way left to tell the client that it is not whole
	}
	return err
}

// download sends its headers with the first byte, so that a failure before it can still be answered.
type download struct {
	to    http.ResponseWriter
	begun bool
}

func (d *download) Write(p []byte) (int, error) {
	if !d.begun {
		d.begun = true
		d.to.Header().Set("Content-Type", "application/octet-stream")
		d.to.Header().Set("Content-Disposition", `attachment; filename="trivet.backup"`)
	}
	return d.to.Write(p)
}
