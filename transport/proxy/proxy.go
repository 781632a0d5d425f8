// Package proxy keeps clients' connections alive while the nodes behind it fail.
//
// It knows no protocol and stores nothing. It watches every node over a link of
// package tunnel, and sends all its clients to one. When that node fails, it gives
// another what each client has sent since its last whole reply, and the cluster
// sees to it that nothing runs twice. A cluster below the feature level for that
// gets a plain relay.
//
// Memory is bounded for each client and in all, and clients never change clusters.
package proxy

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"maps"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"trivet/transport/listener"
	"trivet/transport/passwords"
	"trivet/transport/tunnel"
)

// nodeWait is how long a client is kept waiting for any node to answer at all. Most give up after as long.
const nodeWait = 5 * time.Second

var errNoNode = errors.New("no node answers")

// Config says where the nodes are and what the proxy offers of them.
type Config struct {
	Nodes []*url.URL     // the HTTP ports of some members; the others are learned
	TLS   *tls.Config    // for nodes whose URL has https; nil for the system's roots
	Token *passwords.Set // the nodes' HTTP token, or nil; it goes with the link, and never with a client's request
	// Exposed names the ports that the proxy serves off loopback. A node that lets anyone in on one of them is not used.
	Exposed []string
	// GreetTimeout limits a client's TLS handshake.
	GreetTimeout time.Duration
	Logger       *slog.Logger
}

// Proxy is safe for concurrent use.
type Proxy struct {
	cfg      Config
	watchers sync.WaitGroup
	unsafe   chan error // a node lacks authentication, and none was used before
	outages  outages
	warnings warnings
	kept     atomic.Int64 // bytes of large requests and replies

	mu             sync.Mutex
	nodes          map[string]*node // by address
	route          *route           // nil while no node answers
	changed        chan struct{}    // closed and replaced when route changes
	routed         bool             // there has been a route
	stopping       bool
	cluster        string // the ID of the cluster that the clients are in; "" before the first ready node
	clusterResumes bool   // that cluster has reached the feature level for resuming
	clusterHeardAt time.Time

	sessionsMu  sync.RWMutex
	sessions    map[uint64]*session
	lastSession uint64
	link        *tunnel.Link // that the sessions are on; nil if none
	unlinkedAt  time.Time
}

// New returns a proxy, which reaches no node until it runs.
func New(cfg Config) *Proxy {
	return &Proxy{
		cfg: cfg, unsafe: make(chan error, 1), warnings: warnings{last: map[string]time.Time{}},
		nodes: map[string]*node{}, changed: make(chan struct{}), sessions: map[uint64]*session{},
	}
}

// Run watches the nodes until ctx ends. It fails with [ErrUnauthenticated] if the first node that it reaches is unsafe to expose.
func (p *Proxy) Run(ctx context.Context) error {
	defer p.watchers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	p.mu.Lock()
	for _, seed := range p.cfg.Nodes {
		p.addNode(ctx, seed, false)
	}
	p.mu.Unlock()

	ticker := time.NewTicker(reviewPeriod)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			p.update(func() { p.followMembers(ctx) })
			p.giveUpWithoutANode()
		case err := <-p.unsafe:
			return err
		case <-ctx.Done():
			return nil
		}
	}
}

// Port returns the handler for the clients of one wire protocol, named as a node names its port.
func (p *Proxy) Port(name string) listener.Handler { return port{p, name} }

type port struct {
	proxy *Proxy
	name  string
}

// Handle implements [listener.Handler].
func (port port) Handle(conn *listener.Conn) {
	p := port.proxy
	if conn.Greet(time.Now().Add(p.cfg.GreetTimeout)) != nil {
		return
	}
	conn.Greeted()
	waiting, cancel := context.WithTimeout(conn.Context(), nodeWait)
	defer cancel()
	err := p.withRoute(waiting, func(r *route) (again bool, err error) {
		withheld := r.status.Ports[port.name].Withheld
		if withheld != "" {
			p.warn("only relaying a port, so its connections end with their node", "port", port.name, "cause", withheld)
		}
		if r.link == nil || withheld != "" {
			return relay(conn, r, port.name)
		}
		return false, p.addSession(conn, port.name).serve()
	})
	if err != nil {
		p.warn("turned a client away", "port", port.name, "cause", err)
	}
}

// withRoute calls try with the route in use, and with each later one for as long as it asks for another.
func (p *Proxy) withRoute(ctx context.Context, try func(*route) (again bool, err error)) error {
	for err := errNoNode; ; {
		p.mu.Lock()
		r, changed := p.route, p.changed
		p.mu.Unlock()
		if r != nil {
			again, failure := try(r)
			if !again {
				return failure
			}
			err = failure
		}
		select {
		case <-changed:
		case <-time.After(redialPause):
		case <-ctx.Done():
			return err
		}
	}
}

// addSession starts a session on the link in use, or on the next if there is none just now.
func (p *Proxy) addSession(conn *listener.Conn, port string) *session {
	p.sessionsMu.Lock()
	defer p.sessionsMu.Unlock()
	p.lastSession++
	s := newSession(p.lastSession, conn, port, &p.outages, &p.kept)
	p.sessions[s.id] = s
	s.attach(p.link)
	return s
}

// moveSessions resumes all sessions on link, or with nil leaves them waiting.
func (p *Proxy) moveSessions(link *tunnel.Link) (moved int) {
	p.sessionsMu.Lock()
	defer p.sessionsMu.Unlock()
	if p.link == link {
		return 0
	}
	if p.link != nil {
		p.link.Close()
	}
	p.link, p.unlinkedAt = link, time.Now()
	for _, s := range p.sessions {
		s.attach(link)
	}
	return len(p.sessions)
}

func (p *Proxy) dispatch(from *tunnel.Link, frame *tunnel.Frame) {
	p.sessionsMu.RLock()
	s := p.sessions[frame.Stream]
	p.sessionsMu.RUnlock()
	if s != nil && s.handle(from, frame) {
		p.removeSession(s)
	}
}

func (p *Proxy) removeSession(s *session) {
	p.sessionsMu.Lock()
	defer p.sessionsMu.Unlock()
	s.discard()
	delete(p.sessions, s.id)
}

// giveUpWithoutANode closes the clients that have waited too long while no node answers, and forgets those that
// have gone. Their requests must not run long after. Idle clients stay, and so do those that wait for a lock or an item.
func (p *Proxy) giveUpWithoutANode() {
	p.sessionsMu.RLock()
	var sessions []*session
	if p.link == nil && time.Since(p.unlinkedAt) > nodeWait {
		sessions = slices.Collect(maps.Values(p.sessions))
	}
	p.sessionsMu.RUnlock()
	for _, s := range sessions {
		if s.hopeless() {
			p.removeSession(s)
		}
	}
}

// CutClients ends the connections that a drain has not. They keep their locks.
func (p *Proxy) CutClients() {
	p.sessionsMu.RLock()
	defer p.sessionsMu.RUnlock()
	for _, s := range p.sessions {
		s.cut()
	}
}

// discardSessions closes all clients.
func (p *Proxy) discardSessions() {
	p.sessionsMu.Lock()
	defer p.sessionsMu.Unlock()
	for _, s := range p.sessions {
		s.discard()
	}
	clear(p.sessions)
}
