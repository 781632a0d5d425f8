package httpapi

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"

	"trivet/cluster"
	"trivet/cluster/clustertest"
	"trivet/transport/jobjson"
	"trivet/transport/passwords"
	"trivet/transport/tunnel"
)

func newServer(node *cluster.Node, cfg Config) *Server {
	cfg.Logger = slog.New(slog.DiscardHandler)
	cfg.Jobs = jobjson.DefaultLimits
	return New(node, cfg)
}

// ask sends "METHOD /path" with headers given as name, value.
func ask(t *testing.T, s *Server, request, body string, headers ...string) *httptest.ResponseRecorder {
	t.Helper()
	method, path, _ := strings.Cut(request, " ")
	r := httptest.NewRequestWithContext(t.Context(), method, "http://localhost"+path, strings.NewReader(body))
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	if host := r.Header.Get("Host"); host != "" {
		r.Host = host
	}
	w := httptest.NewRecorder()
	s.ServeHTTP(w, r)
	return w
}

func TestEveryRouteIsGuardedAndOnlyHealthIsOpen(t *testing.T) {
	s := newServer(clustertest.Start(t), Config{Tokens: passwords.New("s3cret"), Pprof: true})
	wildcard := regexp.MustCompile(`\{[^$].*?\}`)
	for _, row := range s.routes() {
		request := strings.TrimSuffix(wildcard.ReplaceAllString(row.pattern, "x"), "{$}")
		want := http.StatusUnauthorized
		if request == "GET /healthz" || request == "GET /readyz" {
			want = http.StatusOK
		}
		if request == "GET "+tunnel.Path { // whose clients authenticate one by one; this server takes no proxies
			want = http.StatusNotFound
		}
		if got := ask(t, s, request, "", "Authorization", "Bearer wrong"); got.Code != want {
			t.Errorf("%s with a wrong token: got %d, want %d", request, got.Code, want)
		}
		for header, value := range map[string]string{"Origin": "http://evil.example", "Host": "evil.example"} {
			if got := ask(t, s, request, "", "Authorization", "Bearer s3cret", header, value); got.Code != http.StatusForbidden {
				t.Errorf("%s with a foreign %s: got %d", request, header, got.Code)
			}
		}
	}
	if got := ask(t, s, "GET /v1/status", "").Header().Get("WWW-Authenticate"); !strings.HasPrefix(got, "Basic ") {
		t.Errorf("a browser would not ask for the password: %q", got)
	}
	if got := ask(t, s, "GET /debug/pprof/heap", "", "Authorization", "Bearer s3cret"); got.Code != http.StatusOK {
		t.Errorf("with the token: got %d %s", got.Code, got.Body)
	}
}

type exchange struct {
	request, body string
	status        int
	reply         string // a part of it
}

func check(t *testing.T, s *Server, exchanges []exchange) {
	t.Helper()
	for _, e := range exchanges {
		if got := ask(t, s, e.request, e.body); got.Code != e.status || !strings.Contains(got.Body.String(), e.reply) {
			t.Errorf("%s %.40s: got %d %s, want %d %s", e.request, e.body, got.Code, got.Body, e.status, e.reply)
		}
	}
}

func TestOperations(t *testing.T) {
	check(t, newServer(clustertest.Start(t), Config{}), []exchange{
		{"GET /v1/status", "", 200, `"role":"leader"`},
		{"GET /v1/members", "", 200, `{"members":[{"node_id":"n1"`},
		{"POST /v1/verify", "", 200, `"agreed":true`},
		{"POST /v1/leader", `{"node_id":"n1"}`, 200, `{"node_id":"n1"}`},
		{"POST /v1/leader", `{"node_id":"n9"}`, 404, "no such member"},
		{"POST /v1/leader", `{"node":"n1"}`, 400, `unknown field \"node\"`},
		{"POST /v1/leader", `{"node_id":1}`, 400, "node_id"},
		{"POST /v1/leader", `{} {}`, 400, "more than one"},
		{"POST /v1/leader", `"` + strings.Repeat("x", maxBodyBytes), 413, "too large"},
		{"DELETE /v1/members/n1", "", 409, "no majority"},
		{"GET /v1/leader", "", 405, `{"error":"wrong method: use POST"}`},
		{"GET /debug/pprof/", "", 404, `{"error":"no such route"}`},
	})
}

func TestNodeWithoutALeader(t *testing.T) {
	cfg := clustertest.Config(t)
	cfg.BootstrapExpect, cfg.CommitWait = 3, 20*time.Millisecond
	node, err := cluster.Open(cfg)
	if err != nil {
		t.Fatal(err)
	}
	ended := make(chan error)
	go func() { ended <- node.Run(t.Context()) }()
	t.Cleanup(func() {
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
	check(t, newServer(node, Config{}), []exchange{
		{"GET /healthz", "", 200, "ok"},
		{"GET /readyz", "", 503, "not yet in a cluster"},
		{"GET /v1/status", "", 200, `"leader_id":""`},
		{"GET /v1/members", "", 503, "no leader"},
		{"GET /v1/backup", "", 503, `{"error":"no leader"}`},
		{"POST /v1/leader", "", 503, "no leader"},
		{"DELETE /v1/members/n2", "", 503, "no leader"},
	})
}
