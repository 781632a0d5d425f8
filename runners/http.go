package runners

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"

	"trivet/fsm/op"
	"trivet/fsm/schedule"
	"trivet/runners/rulespec"
)

// oneUseTransport is used without an http.Client, so no redirect is followed. It
// reuses no connection, so no request is sent twice, and it knows no proxy.
func oneUseTransport(run context.Context) *http.Transport {
	// A dialer of its own also keeps it to HTTP/1.1.
	return &http.Transport{
		// Dial with the run's context: with the one that net/http passes, a stalled TLS handshake would outlive the run.
		DialContext:            func(_ context.Context, _, addr string) (net.Conn, error) { return dial(run, addr) },
		DisableKeepAlives:      true,
		DisableCompression:     true,
		MaxResponseHeaderBytes: 1 << 20,
	}
}

func runHTTP(ctx context.Context, attempt schedule.Attempt) (warning string, err error) {
	method, address := attempt.Runner.Args[0], attempt.Runner.Args[1]
	var body []byte
	if method == http.MethodPost || method == http.MethodPut {
		body, err = webhookBody(attempt)
		if err != nil {
			return "", err
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, address, bytes.NewReader(body))
	if err != nil || request.URL.Hostname() == "" {
		return "", rulespec.ErrMalformedURL
	}
	request.Header.Set("User-Agent", "trivet")
	request.Header.Set("Idempotency-Key", attempt.Key.String())
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	if user := request.URL.User; user != nil {
		password, _ := user.Password()
		request.SetBasicAuth(user.Username(), password)
	}

	response, err := oneUseTransport(ctx).RoundTrip(request)
	if err != nil {
		return "", err
	}
	_ = response.Body.Close()
	if response.StatusCode/100 != 2 {
		return "", fmt.Errorf("the server answered %s", response.Status)
	}
	return "", nil
}

func webhookBody(attempt schedule.Attempt) ([]byte, error) {
	var body bytes.Buffer
	encoder := json.NewEncoder(&body)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(struct {
		JobID     string  `json:"job_id"`
		Execution op.Wall `json:"execution"`
	}{attempt.JobID, attempt.At})
	return bytes.TrimSpace(body.Bytes()), err
}
