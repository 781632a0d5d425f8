// Package faktory serves the Faktory Work Protocol.
//
// A connection runs one command at a time, and answers it once it has been
// committed and applied on this node. A FETCH that finds nothing waits on the
// local replica and writes nothing to the log.
//
// Some workers exit on an error in reply to FETCH or BEAT. So when the cluster
// is out of reach those two answer "no job" and the last known state, within
// the 5 s that clients wait, and the connection stays open.
package faktory

import (
	"cmp"
	"log/slog"
	"sync/atomic"
	"time"

	"trivet/cluster"
	"trivet/fsm/op"
	"trivet/transport/jobjson"
	"trivet/transport/listener"
	"trivet/transport/passwords"
)

// DefaultMaxLineBytes leaves room for the bulk pushes that clients really send.
const DefaultMaxLineBytes = 16 << 20

// Config holds the protocol's settings. A zero field takes its default.
type Config struct {
	Passwords        *passwords.Set // nil for none
	MaxLineBytes     int            // of a command, without its line ending
	Limits           jobjson.Limits
	DefaultBacktrace int    // lines that a failure keeps if its job does not say
	Description      string // how INFO names the server
	Logger           *slog.Logger

	Observe listener.Observer
}

// Server speaks the protocol for one node.
type Server struct {
	node     *cluster.Node
	cfg      Config
	room     *waitingRoom
	handouts *handouts
	gate     *passwordGate
	beats    beatSlots
	unwatch  func()

	started     time.Time
	connections atomic.Int64
	commands    atomic.Uint64
}

// New returns a server, which follows the node's queues until Close.
func New(node *cluster.Node, cfg Config) *Server {
	cfg.MaxLineBytes = cmp.Or(cfg.MaxLineBytes, DefaultMaxLineBytes)
	cfg.Limits.JobBytes = cmp.Or(cfg.Limits.JobBytes, jobjson.DefaultLimits.JobBytes)
	cfg.Limits.BatchJobs = cmp.Or(cfg.Limits.BatchJobs, jobjson.DefaultLimits.BatchJobs)
	cfg.Description = cmp.Or(cfg.Description, "trivet")
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	s := &Server{
		node: node, cfg: cfg, started: time.Now(),
		room: newWaitingRoom(node.Peek), handouts: newHandouts(node.Peek), gate: newPasswordGate(cfg.Passwords),
	}
	s.unwatch = node.Listen(s.room)
	return s
}

// Close detaches the server from its node. Its connections must have ended.
func (s *Server) Close() { s.unwatch() }

// Handle implements [listener.Handler].
func (s *Server) Handle(conn *listener.Conn) {
	s.connections.Add(1)
	defer s.connections.Add(-1)
	(&session{Server: s, conn: conn}).run()
}

func (s *Server) limits() jobjson.Limits {
	limits := s.cfg.Limits
	limits.KeepPriority = s.node.Level() >= op.ResilienceLevel
	return limits
}
