package listener_test

import (
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"testing"

	"trivet/test/harness"
	"trivet/transport/listener"
)

const (
	request    = "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"
	statusLine = "HTTP/1.1 200 OK\r"
)

func serveHTTP(t *testing.T, cfg listener.Config, handle http.HandlerFunc) *listener.HTTPPort {
	t.Helper()
	port, err := listener.ListenHTTP(onLoopback(cfg))
	if err != nil {
		t.Fatal(err)
	}
	ended := make(chan error)
	go func() { ended <- port.Serve(handle) }()
	t.Cleanup(func() {
		port.Drain(cut())
		if err := receive(t, ended); err != nil {
			t.Error(err)
		}
	})
	return port
}

func answerNothing(http.ResponseWriter, *http.Request) {}

func TestHTTPCap(t *testing.T) {
	port := serveHTTP(t, listener.Config{MaxConns: 1}, answerNothing)
	first := dial(t, port.Addr())
	first.send(request)
	first.expect(statusLine)
	dial(t, port.Addr()).expectClose()
	_ = first.Close()
	harness.Eventually(t, "a free place", func() error {
		next := dial(t, port.Addr())
		next.send(request)
		_, err := next.lines.ReadString('\n')
		return err
	})
}

func TestHTTPHalfSentRequestTimesOut(t *testing.T) {
	c := dial(t, serveHTTP(t, listener.Config{RequestTimeout: brief}, answerNothing).Addr())
	c.send("GET / HTTP/1.1\r\n")
	c.expectClose()
}

func TestHTTPClientThatDoesNotReadIsDropped(t *testing.T) {
	failed := make(chan error, 1)
	port := serveHTTP(t, listener.Config{WriteTimeout: brief}, func(w http.ResponseWriter, _ *http.Request) {
		flood(w, make(chan struct{}), failed)
	})
	dial(t, port.Addr()).send(request)
	if err := receive(t, failed); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("got %v", err)
	}
}

func TestHTTPDrainWaitsForTheAnswer(t *testing.T) {
	begun, release := make(chan struct{}), make(chan struct{})
	port := serveHTTP(t, listener.Config{}, func(w http.ResponseWriter, _ *http.Request) {
		close(begun)
		<-release
		_, _ = io.WriteString(w, "done")
	})
	c := dial(t, port.Addr())
	c.send(request)
	receive(t, begun)
	go port.Drain(t.Context())
	harness.WaitFor(t, "the port to close", func() bool {
		probe, err := net.Dial("tcp", port.Addr().String())
		return err != nil || probe.Close() != nil
	})
	close(release)
	c.expect(statusLine)
}
