package listener

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"
)

const (
	httpIdleTimeout = 2 * time.Minute
	maxHeaderBytes  = 64 << 10
)

// HTTPPort is an open port that speaks HTTP under the same Config as the others.
type HTTPPort struct {
	cfg    Config
	socket net.Listener
	server http.Server
	conns  atomic.Int64
}

// ListenHTTP opens the port. Clients wait in its backlog until Serve is called.
func ListenHTTP(cfg Config) (*HTTPPort, error) {
	socket, err := cfg.bind()
	if err != nil {
		return nil, err
	}
	p := &HTTPPort{cfg: cfg, socket: timedSocket{socket, cfg.WriteTimeout}}
	if cfg.TLS != nil {
		p.socket = tls.NewListener(p.socket, cfg.TLS)
	}
	p.server = http.Server{
		ReadHeaderTimeout: cfg.RequestTimeout,
		ReadTimeout:       cfg.RequestTimeout,
		IdleTimeout:       httpIdleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ConnState:         p.count,
		// Probes that hang up in the TLS handshake would otherwise fill the log.
		ErrorLog: slog.NewLogLogger(cfg.Logger.Handler(), slog.LevelDebug),
	}
	draining, drain := context.WithCancel(context.Background())
	p.server.RegisterOnShutdown(drain)
	p.server.BaseContext = func(net.Listener) context.Context {
		return context.WithValue(context.Background(), drainingKey{}, draining.Done())
	}
	return p, nil
}

type drainingKey struct{}

// Draining returns a channel that closes when the request's port begins to drain,
// for a handler that might otherwise wait for long.
func Draining(r *http.Request) <-chan struct{} {
	draining, _ := r.Context().Value(drainingKey{}).(<-chan struct{})
	return draining
}

// Addr returns the address that the port is bound to.
func (p *HTTPPort) Addr() net.Addr { return p.socket.Addr() }

// Serve answers requests until Drain is called.
func (p *HTTPPort) Serve(handler http.Handler) error {
	p.server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer p.logPanic(r)
		t := &turn{budget: p.cfg.Budget}
		defer t.end()
		handler.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), turnKey{}, t)))
	})
	if err := p.server.Serve(p.socket); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("%s port: %w", p.cfg.Name, err)
	}
	return nil
}

// logPanic reports as an error what the server's own log would show only when debugging.
func (p *HTTPPort) logPanic(r *http.Request) {
	cause := recover()
	if cause == nil {
		return
	}
	if err, ok := cause.(error); !ok || !errors.Is(err, http.ErrAbortHandler) {
		p.cfg.Logger.Error("request failed", "protocol", p.cfg.Name, "path", r.URL.Path, "panic", cause)
	}
	panic(cause)
}

// Drain closes the port and waits for the requests in progress. When ctx ends, they are cut.
func (p *HTTPPort) Drain(ctx context.Context) {
	if p.server.Shutdown(ctx) != nil {
		_ = p.server.Close()
	}
	_ = p.socket.Close() // the server knows it only if Serve was called
}

func (p *HTTPPort) count(conn net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		open := p.conns.Add(1)
		if p.cfg.MaxConns > 0 && open > int64(p.cfg.MaxConns) {
			_ = conn.Close()
		}
	case http.StateClosed, http.StateHijacked:
		p.conns.Add(-1)
	default:
	}
}

// timedSocket accepts each connection as a timedConn. The server's own WriteTimeout limits a whole
// response, and would cut a long backup or a wait for a lock.
type timedSocket struct {
	*net.TCPListener
	timeout time.Duration
}

func (s timedSocket) Accept() (net.Conn, error) {
	conn, err := s.AcceptTCP()
	if err != nil {
		return nil, err
	}
	return timedConn{conn, s.timeout}, nil
}
