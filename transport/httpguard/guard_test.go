package httpguard_test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"

	"trivet/transport/httpguard"
)

func TestCheck(t *testing.T) {
	const local = "127.0.0.1:7420"
	guard := httpguard.Guard{Hosts: []string{"queue.example"}, Listed: []string{"ops.test", "*.svc.test", "localhost"}}
	for _, c := range []struct {
		name, method, host, origin, site, dest string
		want                                   error
	}{
		{name: "address", host: local},
		{name: "IPv6 address", host: "[::1]:7420"},
		{name: "localhost", host: "LocalHost:7420"},
		{name: "probe without Host"},
		{name: "listed name", host: "Queue.Example.:443"},
		{name: "rebound name", host: "evil.example:7420", want: httpguard.ErrForeignHost},
		{name: "rebound name, own origin", host: "evil.example", site: "same-origin", want: httpguard.ErrForeignHost},
		{name: "name that starts as an address", host: "127.0.0.1.evil.example", want: httpguard.ErrForeignHost},
		{name: "own page", method: "POST", host: local, origin: "http://" + local},
		{name: "own page behind a proxy", method: "POST", host: local, origin: "https://queue.example", site: "same-origin"},
		{name: "name in a listed domain", host: "a.b.svc.test:7420"},
		{name: "name that only ends alike", host: "notsvc.test", want: httpguard.ErrForeignHost},
		{name: "own page behind a plain proxy", host: local, origin: "http://ops.test:8080"},
		{name: "own page behind a proxy that drops the port", host: "ops.test", origin: "http://ops.test:8080"},
		{name: "other port of a listed name", host: "ops.test:7420", origin: "http://ops.test:8080", want: httpguard.ErrForeignOrigin},
		{name: "page in a listed domain", host: local, origin: "http://a.svc.test", want: httpguard.ErrForeignOrigin},
		{name: "page of a name that was not listed", host: local, origin: "http://queue.example", want: httpguard.ErrForeignOrigin},
		{name: "local page", host: local, origin: "http://localhost:3000", want: httpguard.ErrForeignOrigin},
		{name: "other page", host: local, origin: "http://evil.example", want: httpguard.ErrForeignOrigin},
		{name: "other port", host: local, origin: "http://127.0.0.1:8080", want: httpguard.ErrForeignOrigin},
		{name: "sandboxed page", origin: "null", want: httpguard.ErrForeignOrigin},
		{name: "image tag", host: local, site: "cross-site", dest: "image", want: httpguard.ErrForeignOrigin},
		{name: "form", method: "POST", host: local, site: "same-site", dest: "document", want: httpguard.ErrForeignOrigin},
		{name: "link", host: local, site: "cross-site", dest: "document"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := httptest.NewRequestWithContext(t.Context(), c.method, "/", nil)
			r.Host = c.host
			r.Header.Set("Origin", c.origin)
			r.Header.Set("Sec-Fetch-Site", c.site)
			r.Header.Set("Sec-Fetch-Dest", c.dest)
			if err := guard.Check(r); !errors.Is(err, c.want) {
				t.Errorf("got %v, want %v", err, c.want)
			}
			w := httptest.NewRecorder()
			guard.Wrap(http.NotFoundHandler()).ServeHTTP(w, r)
			if refused := w.Code == http.StatusForbidden; refused != (c.want != nil) {
				t.Errorf("Wrap answered %d", w.Code)
			}
		})
	}
}

func TestAnyHostStillChecksOrigin(t *testing.T) {
	guard := httpguard.Guard{Hosts: []string{httpguard.AnyHost}}
	r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "http://any.example/", nil)
	if err := guard.Check(r); err != nil {
		t.Fatal(err)
	}
	r.Header.Set("Origin", "http://evil.example")
	if err := guard.Check(r); !errors.Is(err, httpguard.ErrForeignOrigin) {
		t.Fatalf("got %v", err)
	}
}

func TestAuthorized(t *testing.T) {
	for header, want := range map[string]bool{
		"Bearer s3cret":          true,
		"bearer s3cret":          true,
		"Basic YW55OnMzY3JldA==": true,  // any:s3cret
		"Basic czNjcmV0Og==":     false, // s3cret:
		"Bearer s3cre":           false,
		"Bearer s3crets":         false,
		"Token s3cret":           false,
		"s3cret":                 false,
		"":                       false,
	} {
		r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil)
		r.Header.Set("Authorization", header)
		if got := httpguard.Authorized(r, "s3cret"); got != want {
			t.Errorf("%q: got %v, want %v", header, got, want)
		}
	}
}
