// Package listener is what the wire protocols share below their syntax:
// accepting, TLS, a cap on connections, bounded lines, and draining.
//
// Each connection has one goroutine, which the listener owns and waits for. A
// connection has small buffers of its own. Whatever is larger, coming or going,
// counts against the [Budget] that all ports share.
package listener

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"
)

// acceptPause keeps a lasting accept error, such as no file descriptors, from spinning.
const acceptPause = 50 * time.Millisecond

// Config describes one port.
type Config struct {
	Name     string      // of the protocol, for messages
	Addr     string      // host and port
	TLS      *tls.Config // nil for plain TCP
	MaxConns int         // 0 for no limit
	// RequestTimeout limits the time from a request's first byte to its last. 0 for no limit.
	RequestTimeout time.Duration
	// WriteTimeout limits the time for which a client may take none of a reply. 0 for no limit.
	WriteTimeout time.Duration
	Budget       *Budget // shared by all ports; nil for none
	Logger       *slog.Logger
}

func (cfg *Config) bind() (*net.TCPListener, error) {
	addr, err := net.ResolveTCPAddr("tcp", cfg.Addr)
	if err != nil {
		return nil, fmt.Errorf("%s port: %w", cfg.Name, err)
	}
	socket, err := net.ListenTCP("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("%s port: %w", cfg.Name, err)
	}
	return socket, nil
}

// Handler speaks a protocol on one connection, which is closed when it returns.
type Handler interface {
	Handle(conn *Conn)
}

// Listener is an open port and its connections.
type Listener struct {
	cfg      Config
	socket   *net.TCPListener
	handlers sync.WaitGroup

	mu       sync.Mutex
	conns    map[*Conn]struct{}
	draining bool
}

// Listen opens the port. Clients wait in its backlog until Serve is called.
func Listen(cfg Config) (*Listener, error) {
	socket, err := cfg.bind()
	if err != nil {
		return nil, err
	}
	return &Listener{cfg: cfg, socket: socket, conns: map[*Conn]struct{}{}}, nil
}

// Addr returns the address that the listener is bound to.
func (l *Listener) Addr() net.Addr { return l.socket.Addr() }

// Serve accepts connections until Drain is called.
func (l *Listener) Serve(handler Handler) {
	for {
		socket, err := l.socket.AcceptTCP()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			l.cfg.Logger.Warn("cannot accept a connection", "protocol", l.cfg.Name, "error", err)
			time.Sleep(acceptPause)
		case !l.admit(l.wrap(socket), handler):
			_ = socket.Close()
		}
	}
}

func (l *Listener) wrap(socket *net.TCPConn) *Conn {
	var stream net.Conn = timedConn{socket, l.cfg.WriteTimeout}
	if l.cfg.TLS != nil {
		stream = tls.Server(stream, l.cfg.TLS)
	}
	return newConn(socket, stream, &l.cfg)
}

func (l *Listener) admit(conn *Conn, handler Handler) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	limit := l.cfg.MaxConns
	if conn.State() != nil {
		limit *= 2 // a connection that moves here from a lost node is not a new one
	}
	if l.draining || limit > 0 && len(l.conns) >= limit {
		return false
	}
	l.conns[conn] = struct{}{}
	l.handlers.Go(func() {
		handler.Handle(conn)
		conn.finish()
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.conns, conn)
	})
	return true
}

// Drain closes the port, lets each connection finish the command it is on, and
// waits for their handlers. When ctx ends, the connections left are cut.
func (l *Listener) Drain(ctx context.Context) {
	_ = l.socket.Close()
	l.mu.Lock()
	l.draining = true
	l.mu.Unlock()
	l.each((*Conn).Drain)
	defer context.AfterFunc(ctx, func() { l.each((*Conn).Abort) })()
	l.handlers.Wait()
}

func (l *Listener) each(do func(*Conn)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for conn := range l.conns {
		do(conn)
	}
}
