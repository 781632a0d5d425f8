package tunnel

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"trivet/cluster"
	"trivet/fsm/op"
	"trivet/transport/listener"
)

var (
	// ErrNoUpgrade means that a request to [Path] did not come from a proxy.
	ErrNoUpgrade = errors.New("this route is for `trivet proxy`, which upgrades it to " + Protocol)
	// ErrStopping refuses a link to a node that has closed its own.
	ErrStopping = errors.New("shutting down")
	// ErrFull refuses a link beyond the limit.
	ErrFull = errors.New("too many proxies are linked to this node")
)

// Port is one of a node's open ports.
type Port struct {
	Addr               *net.TCPAddr
	TLS, Authenticated bool
	// Admit gives the port a stream as if it were a socket. It returns nil if the port is full.
	// It is nil itself for a port that speaks HTTP, which a proxy dials directly.
	Admit func(listener.Resumable) *listener.Conn
}

// Server is the node's end of all links.
type Server struct {
	node     *cluster.Node
	ports    map[string]Port
	maxLinks int // 0 for no limit; the HTTP port no longer counts a connection that has become a link
	logger   *slog.Logger

	running sync.WaitGroup
	mu      sync.Mutex
	links   map[*Link]struct{} // nil once closed
}

// NewServer returns a server for the named ports. They may be added to the map until it first serves.
func NewServer(node *cluster.Node, ports map[string]Port, maxLinks int, logger *slog.Logger) *Server {
	return &Server{node: node, ports: ports, maxLinks: maxLinks, logger: logger, links: map[*Link]struct{}{}}
}

// Accept upgrades a request to a link, which then runs by itself. After an error nothing has been written.
// trusted says that the request has passed whatever guards the HTTP port.
func (s *Server) Accept(w http.ResponseWriter, r *http.Request, trusted bool) error {
	if !strings.EqualFold(r.Header.Get("Upgrade"), Protocol) {
		return ErrNoUpgrade
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.links == nil {
		return ErrStopping
	}
	if s.maxLinks > 0 && len(s.links) >= s.maxLinks {
		return ErrFull
	}
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return err
	}
	early, _ := buffered.Peek(buffered.Reader.Buffered()) // it has that many
	link := newLink(conn, io.MultiReader(bytes.NewReader(early), conn), maxBytesFromProxy)
	link.queued = []byte("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: " + Protocol + "\r\n\r\n")
	s.links[link] = struct{}{}
	local, _ := conn.LocalAddr().(*net.TCPAddr)
	proxy := &proxyEnd{
		Link: link, node: s.node, ports: s.ports, streams: map[uint64]*stream{},
		loopback: local != nil && local.IP.IsLoopback(), tls: r.TLS != nil, trusted: trusted,
	}
	s.running.Go(func() {
		cause := proxy.serve()
		s.logger.Debug("a proxy's link ended", "proxy", conn.RemoteAddr(), "cause", cause)
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.links, link)
	})
	return nil
}

// Close ends all links, so that their proxies move on. It does not wait for the streams' commands in progress.
func (s *Server) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for link := range s.links {
		link.Close()
	}
	s.links = nil
}

// Wait returns, after Close, when the cluster has been told of the end of every link.
func (s *Server) Wait() { s.running.Wait() }

// proxyEnd is the node's side of one link.
type proxyEnd struct {
	*Link
	node                   *cluster.Node
	ports                  map[string]Port
	loopback, tls, trusted bool

	// client is the link's own identity in the log. Its end starts the grace of the connections on it.
	client   *cluster.Client
	handlers sync.WaitGroup

	streamsMu sync.Mutex
	streams   map[uint64]*stream
}

func (p *proxyEnd) serve() error {
	p.client = p.node.Connect(p)
	p.handlers.Go(p.report)
	err := p.Run(p.handle)

	p.streamsMu.Lock()
	streams := p.streams
	p.streams = nil
	p.streamsMu.Unlock()
	for _, s := range streams {
		s.conn.Abort()
	}
	p.handlers.Wait() // so that no connection is put on the link after its end
	p.client.Close(op.KeepGrants)
	return err
}

// Deliver implements [cluster.Handler].
func (*proxyEnd) Deliver(op.Event) {}

// Gap implements [cluster.Handler]. Resuming finds out what each connection has missed.
func (p *proxyEnd) Gap() { p.Close() }

func (p *proxyEnd) report() {
	ticker := time.NewTicker(PingPeriod)
	defer ticker.Stop()
	for last := []byte(nil); ; {
		status, _ := json.Marshal(p.status()) // it has no type that could fail
		if bytes.Equal(status, last) {
			p.Send(Frame{Kind: Ping})
		} else {
			p.Send(Frame{Kind: Report, Data: status})
		}
		last = status
		select {
		case <-ticker.C:
		case <-p.done:
			return
		}
	}
}

func (p *proxyEnd) status() Status {
	node := p.node.Status()
	status := Status{
		Name: node.Name, Cluster: node.Cluster, Ready: node.Ready, Leaving: p.node.Retiring(),
		Resumable: node.Level >= op.ResilienceLevel, Steady: p.node.Steady(),
		ID: p.node.ID().String(), Ports: map[string]PortStatus{}, Members: map[string]string{},
	}
	for name, port := range p.ports {
		if p.loopback || !port.Addr.IP.IsLoopback() {
			status.Ports[name] = PortStatus{Number: port.Addr.Port, TLS: port.TLS, Authenticated: port.Authenticated, Withheld: p.withheld(port)}
		}
	}
	for _, member := range node.Members {
		host, number, err := net.SplitHostPort(member.HTTPAddr)
		if net.ParseIP(host).IsUnspecified() {
			host, _, err = net.SplitHostPort(member.RaftAddr)
		}
		if err == nil && (p.loopback || !net.ParseIP(host).IsLoopback()) {
			status.Members[member.RaftID] = net.JoinHostPort(host, number)
		}
	}
	return status
}

// withheld says why a link must not lead to a port, or returns "". It must open up nothing that the port itself keeps closed.
func (p *proxyEnd) withheld(port Port) string {
	private := port.Addr.IP.IsLoopback()
	switch {
	case private && !p.loopback:
		return "it is only on the node's loopback address"
	case private && !port.Authenticated && !p.trusted: // a forwarder may have published the HTTP port alone
		return "it has no password, so the proxy needs the nodes' --http-token"
	case port.TLS && !p.tls && !p.loopback:
		return "it has TLS, and the node's HTTP port has none"
	default:
		return ""
	}
}

func (p *proxyEnd) handle(frame *Frame) error {
	p.streamsMu.Lock()
	s := p.streams[frame.Stream]
	p.streamsMu.Unlock()
	switch {
	case s != nil:
		return s.handle(frame)
	case frame.Kind == Open:
		if err := p.open(frame); err != nil {
			p.awaitRoom()
			p.Send(Frame{Kind: Closed, Stream: frame.Stream, Data: []byte(err.Error())})
		}
	}
	return nil
}

func (p *proxyEnd) open(frame *Frame) error {
	var opening Opening
	if err := json.Unmarshal(frame.Data, &opening); err != nil {
		return err
	}
	port := p.ports[opening.Port]
	if port.Admit == nil {
		return fmt.Errorf("the node's %.32s port is off", opening.Port)
	}
	if why := p.withheld(port); why != "" {
		return fmt.Errorf("the node withholds its %s port: %s", opening.Port, why)
	}
	s, err := newStream(p.Link, frame.Stream, opening, p.client)
	if err != nil {
		return err
	}
	p.handlers.Add(1)
	s.handled = p.handlers.Done
	s.closed = func() {
		p.streamsMu.Lock()
		defer p.streamsMu.Unlock()
		delete(p.streams, s.id)
	}
	p.streamsMu.Lock()
	defer p.streamsMu.Unlock()
	s.conn = port.Admit(s)
	if s.conn == nil {
		p.handlers.Done()
		return fmt.Errorf("the node's %s port has all the connections that it takes", opening.Port)
	}
	p.streams[s.id] = s
	return nil
}
