package peer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"trivet/fsm"
)

// Service is what a connection is for.
type Service string

// The services of the peer port.
const (
	Raft    Service = "raft"
	Feed    Service = "feed"
	Forward Service = "forward"
	Request Service = "request" // the only one open to a node that has no cluster yet
)

const (
	// dialTimeout is short so that a healed network is noticed soon.
	dialTimeout      = time.Second
	handshakeTimeout = 3 * time.Second
	maxHandshakes    = 256
	acceptPause      = 50 * time.Millisecond
)

type hello struct {
	Service Service    `json:"service"`
	From    Card       `json:"from"`
	To      fsm.NodeID `json:"to"`
}

type welcome struct {
	Refusal string `json:"refusal,omitempty"`
}

// Handler serves a connection until it is done with it or ctx ends; it is then closed.
type Handler func(ctx context.Context, conn net.Conn, from Card)

// Network is the peer port, and dials those of others.
type Network struct {
	directory *Directory
	socket    net.Listener
	trust     atomic.Pointer[trust]
	logger    *slog.Logger
}

// NewNetwork takes over a bound socket.
func NewNetwork(socket net.Listener, directory *Directory, secrets [][]byte, logger *slog.Logger) (*Network, error) {
	n := &Network{directory: directory, socket: socket, logger: logger}
	return n, n.SetSecrets(secrets)
}

// Serve accepts connections until ctx ends, then waits for their handlers.
func (n *Network) Serve(ctx context.Context, handlers map[Service]Handler) {
	var running sync.WaitGroup
	defer running.Wait()
	defer context.AfterFunc(ctx, func() { _ = n.socket.Close() })()
	handshakes := make(chan struct{}, maxHandshakes)
	for {
		socket, err := n.socket.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			n.logger.Warn("cannot accept a peer", "error", err)
			time.Sleep(acceptPause)
			continue
		}
		handshakes <- struct{}{}
		running.Go(func() {
			trust := n.trust.Load()
			socket := trust.closeOnRevoke(socket)
			defer func() { _ = socket.Close() }()
			defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
			conn, greeting, err := n.accept(socket, trust.tls, handlers)
			<-handshakes
			if err != nil {
				n.logger.Debug("refused a connection", "from", socket.RemoteAddr(), "error", err)
				return
			}
			handlers[greeting.Service](ctx, conn, greeting.From)
		})
	}
}

func (n *Network) accept(conn net.Conn, secure *tls.Config, handlers map[Service]Handler) (net.Conn, hello, error) {
	if secure != nil {
		conn = tls.Server(conn, secure)
	}
	_ = conn.SetDeadline(time.Now().Add(handshakeTimeout))
	greeting, err := ReadJSON[hello](conn)
	if err != nil {
		return nil, greeting, err
	}
	self := n.directory.Self()
	var refusal string
	switch {
	case n.directory.foreign(greeting.From):
		refusal = "it belongs to another cluster"
		n.logger.Warn("refused a node of another cluster", "node", greeting.From.Name, "address", greeting.From.Raft)
	case greeting.To != self.Node:
		refusal = "another node has its address now"
		if self.Cluster == "" && greeting.From.Cluster != "" {
			n.directory.Learn(greeting.From) // this node may be a wiped member of the caller's cluster
		}
	case handlers[greeting.Service] == nil:
		refusal = "it has no such service"
	case greeting.Service != Request && (self.Cluster == "" || greeting.From.Cluster == ""):
		refusal = "it has not joined yet"
	}
	if refusal != "" {
		return nil, greeting, errors.Join(errors.New(refusal), WriteJSON(conn, welcome{refusal}))
	}
	n.directory.Learn(greeting.From)
	return conn, greeting, errors.Join(WriteJSON(conn, welcome{}), conn.SetDeadline(time.Time{}))
}

// Dial connects to a node at its last known address.
func (n *Network) Dial(ctx context.Context, to fsm.NodeID, service Service) (net.Conn, error) {
	card, found := n.directory.Lookup(to)
	if !found {
		return nil, fmt.Errorf("no address is known for node %v", to)
	}
	return n.DialCard(ctx, card, service)
}

// DialCard connects to the node that a card names, at the card's address.
func (n *Network) DialCard(ctx context.Context, to Card, service Service) (net.Conn, error) {
	socket, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", to.Raft)
	if err != nil {
		return nil, fmt.Errorf("node %s: %w", to.Name, err)
	}
	trust := n.trust.Load()
	socket = trust.closeOnRevoke(socket)
	conn := socket
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	if trust.tls != nil {
		conn = tls.Client(socket, trust.tls)
	}
	if err := greet(conn, hello{Service: service, From: n.directory.Self(), To: to.Node}); err != nil {
		_ = socket.Close()
		return nil, fmt.Errorf("node %s at %s: %w", to.Name, to.Raft, err)
	}
	return conn, nil
}

func greet(conn net.Conn, greeting hello) error {
	_ = conn.SetDeadline(time.Now().Add(handshakeTimeout))
	if err := WriteJSON(conn, greeting); err != nil {
		return err
	}
	answer, err := ReadJSON[welcome](conn)
	if err != nil {
		return err
	}
	if answer.Refusal != "" {
		return errors.New(answer.Refusal)
	}
	return conn.SetDeadline(time.Time{})
}
