package peer

import (
	"context"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"trivet/fsm"
)

// ServerID is a node's name within Raft.
func ServerID(id fsm.NodeID) raft.ServerID { return raft.ServerID(id.String()) }

// ServerAddress is the same text as ServerID. Raft never learns a real address,
// so a node can move without a leader to commit the change.
func ServerAddress(id fsm.NodeID) raft.ServerAddress { return raft.ServerAddress(id.String()) }

// NodeID reverses ServerID and ServerAddress. It returns 0 for an empty one.
func NodeID[T ~string](text T) fsm.NodeID {
	id, _ := strconv.ParseUint(string(text), 16, 64)
	return fsm.NodeID(id)
}

// Stream carries Raft's connections over the peer port.
type Stream struct {
	network  *Network
	accepted chan net.Conn
	ctx      context.Context
	cancel   context.CancelFunc
}

var _ raft.StreamLayer = (*Stream)(nil)

// NewStream returns a stream whose Handle must be registered for [Raft].
func NewStream(network *Network) *Stream {
	s := &Stream{network: network, accepted: make(chan net.Conn)}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

// Handle lends a connection to Raft until Raft closes it.
func (s *Stream) Handle(ctx context.Context, conn net.Conn, _ Card) {
	closed := make(chan struct{})
	select {
	case s.accepted <- &watchedConn{Conn: conn, onClose: sync.OnceFunc(func() { close(closed) })}:
		select {
		case <-closed:
		case <-ctx.Done():
		}
	case <-ctx.Done():
	}
}

// Accept implements [net.Listener].
func (s *Stream) Accept() (net.Conn, error) {
	select {
	case conn := <-s.accepted:
		return conn, nil
	case <-s.ctx.Done():
		return nil, net.ErrClosed
	}
}

// Dial implements [raft.StreamLayer].
func (s *Stream) Dial(address raft.ServerAddress, _ time.Duration) (net.Conn, error) {
	conn, err := s.network.Dial(s.ctx, NodeID(address), Raft)
	if err != nil {
		return nil, err
	}
	release := context.AfterFunc(s.ctx, func() { _ = conn.Close() })
	return &watchedConn{Conn: conn, onClose: func() { release() }}, nil
}

// Close also cuts the calls in progress, which Raft would wait for at shutdown.
func (s *Stream) Close() error {
	s.cancel()
	return nil
}

// Addr implements [net.Listener].
func (s *Stream) Addr() net.Addr { return nodeAddr(s.network.directory.Self().Node.String()) }

type nodeAddr string

func (nodeAddr) Network() string  { return "trivet" }
func (a nodeAddr) String() string { return string(a) }

type watchedConn struct {
	net.Conn
	onClose func()
}

func (c *watchedConn) Close() error {
	defer c.onClose()
	return c.Conn.Close()
}
