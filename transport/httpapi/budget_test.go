package httpapi

import (
	"log/slog"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"trivet/cluster/clustertest"
	"trivet/test/must"
	"trivet/transport/listener"
)

func TestAChangeWhoseAnswerFindsNoRoomIsNotCalledUndone(t *testing.T) {
	t.Parallel()
	s := newServer(clustertest.Start(t), Config{})
	job := `{"jid":"big-job-1","jobtype":"T","at":"2100-01-01T00:00:00Z","args":["` + strings.Repeat("x", 200<<10) + `"]}`
	check(t, s, []exchange{{"POST /v1/jobs", job, 201, "big-job-1"}})

	// This budget has 128 KiB for answers, and nowhere to put the rest.
	budget := listener.NewBudget(1<<20, filepath.Join(t.TempDir(), "missing"))
	port, err := listener.ListenHTTP(listener.Config{Addr: "127.0.0.1:0", Budget: budget, Logger: slog.New(slog.DiscardHandler)})
	must.Succeed(t, err)
	ended := make(chan error)
	go func() { ended <- port.Serve(s) }()
	defer func() {
		port.Drain(t.Context())
		must.Succeed(t, <-ended)
	}()
	expect := func(method, path string, status int) {
		request, err := http.NewRequestWithContext(t.Context(), method, "http://"+port.Addr().String()+path, nil)
		must.Succeed(t, err)
		answer, err := http.DefaultClient.Do(request)
		must.Succeed(t, err)
		defer answer.Body.Close()
		if answer.StatusCode != status {
			t.Errorf("%s %s: got %d, want %d", method, path, answer.StatusCode, status)
		}
	}

	expect(http.MethodGet, "/v1/jids/big-job-1", http.StatusServiceUnavailable)
	expect(http.MethodPost, "/v1/jids/big-job-1/requeue", http.StatusGatewayTimeout)
	check(t, s, []exchange{{"GET /v1/queues/default", "", 200, `"size":1`}})
}
