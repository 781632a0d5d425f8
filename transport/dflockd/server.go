// Package dflockd serves the dflockd protocol: locks, counters, keys, lists,
// signals, watches, barriers and elections, in three dialects over one state.
//
// A request is three lines and its reply is one. A connection's requests run one
// at a time on its own goroutine; a second exists only while it is blocked, and a
// few shared ones write the pushes. A reply that means "not done" is sent only when the log says
// so. Whatever is granted or popped for a client that cannot be told is handed back.
package dflockd

import (
	"log/slog"
	"sync/atomic"
	"time"

	"trivet/cluster"
	"trivet/fsm/locks"
	"trivet/transport/blocking"
	"trivet/transport/listener"
	"trivet/transport/passwords"
)

// Config holds the settings that all dialects share. A limit of 0 is off.
type Config struct {
	AuthTokens *passwords.Set // nil for no authentication
	// GreetTimeout limits the TLS handshake and authentication together.
	GreetTimeout time.Duration
	DefaultLease time.Duration
	// KeepGrants lets a client's grants outlast its connection, until their leases end.
	KeepGrants bool

	Locks            locks.Policy
	MaxKeys          int
	MaxListLen       int64
	MaxSubscriptions int
	// MaxPushBytes is for the pushes that wait for all clients together. Past it, slow ones are dropped sooner.
	MaxPushBytes int64

	Logger *slog.Logger

	Observe listener.Observer
}

// Server is the protocol on one node, for any number of ports.
type Server struct {
	node        *cluster.Node
	cfg         Config
	connCounter *connCounter
	progress    blocking.Progress
	fanOut      *fanOutGate
	pushers     pushers
	pushBytes   atomic.Int64
}

// New returns a server, which must be closed once its ports have drained.
func New(node *cluster.Node, cfg Config) *Server {
	return &Server{node: node, cfg: cfg, connCounter: newConnCounter(node), fanOut: newFanOutGate(node)}
}

// Close stops telling the cluster of this node's connections.
func (s *Server) Close() { s.connCounter.close() }

// Speaking returns the handler of a port.
func (s *Server) Speaking(dialect Dialect) listener.Handler { return port{s, dialect} }

type port struct {
	server  *Server
	dialect Dialect
}

// Handle implements [listener.Handler].
func (p port) Handle(conn *listener.Conn) {
	p.server.connCounter.add(+1)
	defer p.server.connCounter.add(-1)
	err := newSession(p.server, p.dialect, conn).serve()
	p.server.cfg.Logger.Debug("dflockd connection closed", "client", conn.RemoteAddr(), "cause", err)
}
