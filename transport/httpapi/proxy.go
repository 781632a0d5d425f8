package httpapi

import "net/http"

// acceptProxy needs no token: each of the proxy's clients authenticates on the port that it asks for.
func (s *Server) acceptProxy(w http.ResponseWriter, r *http.Request) error {
	if s.cfg.Proxies == nil {
		return errNoRoute
	}
	return s.cfg.Proxies.Accept(w, r)
}
