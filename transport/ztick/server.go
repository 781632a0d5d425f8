// Package ztick serves ztick's line protocol and its REST API.
//
// One goroutine reads, runs and answers the lines of a connection, so replies keep
// their order. Writes that arrive together are submitted together and share a log
// entry; a read waits for the writes before it. Nothing of a direct connection is replicated.
package ztick

import (
	"sync/atomic"
	"time"

	"trivet/cluster"
	"trivet/runners/rulespec"
	"trivet/transport/listener"
)

const (
	// maxLineBytes includes the line ending.
	maxLineBytes = 4096
	// greetingTime runs from connecting to the end of the TLS handshake and of AUTH.
	greetingTime = 5 * time.Second
)

// Config is what a node's clients may do.
type Config struct {
	Policy rulespec.Policy
	Auth   *AuthFile // nil admits everyone
	TLS    bool      // whether the listener has it, for STAT

	Observe listener.Observer
}

// Server answers ztick clients from a node.
type Server struct {
	node        *cluster.Node
	cfg         Config
	started     time.Time
	connections atomic.Int64
}

// New returns a server, which needs a listener to call Handle.
func New(node *cluster.Node, cfg Config) *Server {
	return &Server{node: node, cfg: cfg, started: time.Now()}
}

// Handle implements [listener.Handler].
func (s *Server) Handle(conn *listener.Conn) {
	s.connections.Add(1)
	defer s.connections.Add(-1)
	if conn.Greet(time.Now().Add(greetingTime)) != nil {
		return
	}
	if s.cfg.Auth == nil {
		conn.Greeted()
	}
	(&session{server: s, conn: conn}).serve()
}
