// Package httpguard keeps web pages from driving a node through its user's browser.
//
// A page can reach a loopback port in two ways: by a cross-origin request, which
// the browser marks with Origin or Sec-Fetch-Site, and by pointing a DNS name of
// its own at the port, which shows in Host. Programs that are not browsers send
// no such marks and pass, so the guard does not replace authentication.
package httpguard

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// AnyHost in Guard.Hosts turns the check of Host off.
const AnyHost = "*"

var (
	// ErrForeignHost means that the request names a host that is not this node's.
	ErrForeignHost = errors.New("unknown host")
	// ErrForeignOrigin means that a page from elsewhere made the request.
	ErrForeignOrigin = errors.New("cross-origin requests are refused")
)

// Guard checks requests. Its zero value admits IP addresses and localhost.
type Guard struct {
	Hosts []string // further names of this node, without ports
	// Listed are those that the operator gave, where *.DOMAIN stands for all in a domain.
	// One that is given in full is also trusted as the origin of a page.
	Listed []string
}

// Check returns why the request must be refused, or nil.
func (g Guard) Check(r *http.Request) error {
	if host := (&url.URL{Host: r.Host}).Hostname(); !g.knows(host) {
		return fmt.Errorf("%w %q: add it to --http-hosts", ErrForeignHost, host)
	}
	if g.crossOrigin(r) {
		return ErrForeignOrigin
	}
	return nil
}

// Wrap answers 403 to the requests that Check refuses, and gives the rest to next.
func (g Guard) Wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := g.Check(r); err != nil {
			http.Error(w, err.Error(), http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (g Guard) knows(host string) bool {
	// Nobody can re-point an address, and only a probe, never a browser, sends no Host.
	if _, err := netip.ParseAddr(host); err == nil || host == "" {
		return true
	}
	matches := func(name string) bool {
		name, host := plainName(name), plainName(host)
		return name == AnyHost || name == host || strings.HasPrefix(name, "*.") && strings.HasSuffix(host, name[1:])
	}
	return matches("localhost") || slices.ContainsFunc(g.Hosts, matches) || slices.ContainsFunc(g.Listed, matches)
}

func plainName(name string) string { return strings.ToLower(strings.TrimSuffix(name, ".")) }

// ownPage reports whether a page at another origin than Host may be this node's, behind a proxy that rewrites
// Host. Over plain HTTP a browser does not say. Where Host has the page's name and a port, nothing was rewritten.
func (g Guard) ownPage(page, host *url.URL) bool {
	name := plainName(page.Hostname())
	if _, err := netip.ParseAddr(name); err == nil || name == "localhost" || name == plainName(host.Hostname()) && host.Port() != "" {
		return false
	}
	return slices.ContainsFunc(g.Listed, func(listed string) bool { return plainName(listed) == name })
}

// crossOrigin is stricter than http.CrossOriginProtection, which lets every GET through.
func (g Guard) crossOrigin(r *http.Request) bool {
	switch r.Header.Get("Sec-Fetch-Site") {
	case "same-origin":
		return false // the browser's word holds even where a proxy has rewritten Host
	case "", "none":
	default:
		followsLink := r.Method == http.MethodGet && r.Header.Get("Sec-Fetch-Dest") == "document"
		if !followsLink {
			return true
		}
	}
	origin := r.Header.Get("Origin")
	if origin == "" {
		return false
	}
	page, err := url.Parse(origin)
	return err != nil || page.Host == "" || !strings.EqualFold(page.Host, r.Host) && !g.ownPage(page, &url.URL{Host: r.Host})
}

// Secret returns a request's Bearer token, or the Basic password of any user.
func Secret(r *http.Request) (given string, ok bool) {
	_, given, ok = r.BasicAuth()
	if !ok {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		given, ok = strings.TrimSpace(token), strings.EqualFold(scheme, "Bearer")
	}
	return given, ok
}

// Authorized reports whether the request's [Secret] is the given one. Its time tells nothing of that or its length.
func Authorized(r *http.Request, secret string) bool {
	given, ok := Secret(r)
	got, want := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(secret))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1 && ok
}
