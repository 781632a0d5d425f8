package httpapi

import (
	"net/http"

	"trivet/transport/httpguard"
)

// acceptProxy needs no token: each of the proxy's clients authenticates on the port that it asks for.
func (s *Server) acceptProxy(w http.ResponseWriter, r *http.Request) error {
	if s.cfg.Proxies == nil {
		return errNoRoute
	}
	sent := func(token string) bool { return httpguard.Authorized(r, token) }
	return s.cfg.Proxies.Accept(w, r, s.cfg.Tokens == nil || s.cfg.Tokens.Any(sent))
}
