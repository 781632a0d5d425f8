package apiclient_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"trivet/cmd/trivet/cli/apiclient"
)

func node(t *testing.T, handle http.HandlerFunc) string {
	t.Helper()
	server := httptest.NewServer(handle)
	t.Cleanup(server.Close)
	return server.URL
}

func refusing(status int) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		fmt.Fprint(w, `{"error":"the reason"}`)
	}
}

func hangingUp(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

func TestWritesFallBackOnlyWhenNotDone(t *testing.T) {
	for _, c := range []struct {
		name, method string
		first        http.HandlerFunc
		wantErr      string // "" if the second node is to answer
		unavailable  bool
	}{
		{name: "write, no leader", method: http.MethodPost, first: refusing(http.StatusServiceUnavailable)},
		{name: "read, hang-up", method: http.MethodGet, first: hangingUp},
		{name: "write, hang-up", method: http.MethodPost, first: hangingUp, wantErr: "may have taken effect", unavailable: true},
		{name: "write, unknown", method: http.MethodPost, first: refusing(http.StatusGatewayTimeout), wantErr: "may have taken effect", unavailable: true},
		{name: "refusal", method: http.MethodGet, first: refusing(http.StatusNotFound), wantErr: "the reason"},
		{name: "over budget", method: http.MethodPost, first: refusing(http.StatusInsufficientStorage), wantErr: "the reason"},
		{name: "another program", method: http.MethodGet, first: http.NotFound, wantErr: "answered 404 Not Found"},
	} {
		t.Run(c.name, func(t *testing.T) {
			var asked atomic.Bool
			second := node(t, func(w http.ResponseWriter, r *http.Request) {
				asked.Store(true)
				body, _ := io.ReadAll(r.Body)
				_, _ = w.Write(body)
			})
			client, err := apiclient.New(apiclient.Config{Addrs: []string{node(t, c.first), second}})
			if err != nil {
				t.Fatal(err)
			}
			var echo string
			err = client.Call(t.Context(), c.method, "/", "hello", &echo)
			if c.wantErr == "" {
				if err != nil || echo != "hello" {
					t.Fatalf("got %q, %v", echo, err)
				}
			} else if asked.Load() || !strings.Contains(fmt.Sprint(err), c.wantErr) || errors.Is(err, apiclient.ErrUnavailable) != c.unavailable {
				t.Fatalf("got %v; second node asked: %v", err, asked.Load())
			}
		})
	}
}

func TestNodeThatFallsSilentIsGivenUp(t *testing.T) {
	client, err := apiclient.New(apiclient.Config{
		Timeout: 100 * time.Millisecond,
		Addrs: []string{node(t, func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprint(w, `"half`)
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		})},
	})
	if err != nil {
		t.Fatal(err)
	}
	if err := client.Call(t.Context(), http.MethodGet, "/", nil, new(string)); !strings.Contains(fmt.Sprint(err), "timeout") {
		t.Fatalf("got %v", err)
	}
}

func TestBadAddresses(t *testing.T) {
	for _, addr := range []string{"", "tcp://node:7419", "node:port", "http://user:hunter2@node"} {
		if _, err := apiclient.New(apiclient.Config{Addrs: []string{addr}}); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v", addr, err)
		}
	}
}
