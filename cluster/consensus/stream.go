package consensus

import (
	"context"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"trivet/cluster/peer"
	"trivet/fsm"
)

// stallTimeout is how long one of Raft's calls may make no progress.
const stallTimeout = 3 * time.Second

// stream carries Raft's connections over the peer port.
type stream struct {
	network  *peer.Network
	self     fsm.NodeID
	accepted chan net.Conn
	ctx      context.Context
	cancel   context.CancelFunc

	mu       sync.Mutex
	outbound map[*outboundConn]fsm.NodeID
}

var _ raft.StreamLayer = (*stream)(nil)

// newStream returns a stream whose Handle must be registered for [peer.Raft].
func newStream(network *peer.Network, self fsm.NodeID) *stream {
	s := &stream{network: network, self: self, accepted: make(chan net.Conn), outbound: map[*outboundConn]fsm.NodeID{}}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

// Handle lends a connection to Raft until Raft closes it.
func (s *stream) Handle(ctx context.Context, conn net.Conn, _ peer.Card) {
	closed := make(chan struct{})
	select {
	case s.accepted <- &inboundConn{Conn: conn, onClose: sync.OnceFunc(func() { close(closed) })}:
		select {
		case <-closed:
		case <-ctx.Done():
		}
	case <-ctx.Done():
	}
}

// Accept implements [net.Listener].
func (s *stream) Accept() (net.Conn, error) {
	select {
	case conn := <-s.accepted:
		return conn, nil
	case <-s.ctx.Done():
		return nil, net.ErrClosed
	}
}

// Dial implements [raft.StreamLayer].
func (s *stream) Dial(address raft.ServerAddress, _ time.Duration) (net.Conn, error) {
	conn, err := s.network.Dial(s.ctx, nodeID(address), peer.Raft)
	if err != nil {
		return nil, err
	}
	keepOpen := context.AfterFunc(s.ctx, func() { _ = conn.Close() })
	outbound := &outboundConn{Conn: conn}
	outbound.noteProgress()
	outbound.release = func() {
		keepOpen()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.outbound, outbound)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.outbound[outbound] = nodeID(address)
	return outbound, nil
}

// dropStalled closes the connections to a node on which nothing has been sent for stallTimeout.
// Call it when the node misses a heartbeat. Raft allows a large snapshot minutes, and TCP
// backs off as long as an outage lasted, so such a call would hang long after the node is back.
func (s *stream) dropStalled(to fsm.NodeID) {
	var stalled []*outboundConn
	s.mu.Lock()
	for conn, id := range s.outbound {
		if id == to && time.Since(*conn.progressAt.Load()) >= stallTimeout {
			stalled = append(stalled, conn)
		}
	}
	s.mu.Unlock()
	for _, conn := range stalled {
		go conn.Close() // closing TLS may wait to send its goodbye
	}
}

// Close also cuts the calls in progress, which Raft would wait for at shutdown.
func (s *stream) Close() error {
	s.cancel()
	return nil
}

// Addr implements [net.Listener].
func (s *stream) Addr() net.Addr { return nodeAddr(s.self.String()) }

type nodeAddr string

func (nodeAddr) Network() string  { return "trivet" }
func (a nodeAddr) String() string { return string(a) }

// inboundConn fails a request that stops halfway. Raft reads a snapshot on its
// main loop, so a leader that stalled would keep the follower from voting.
type inboundConn struct {
	net.Conn
	onClose    func()
	midRequest bool
	err        error
}

func (c *inboundConn) Read(p []byte) (n int, err error) {
	if c.err == nil && c.midRequest {
		c.err = c.SetReadDeadline(time.Now().Add(stallTimeout))
	}
	if c.err == nil {
		n, c.err = c.Conn.Read(p)
		c.midRequest = true
	}
	return n, c.err
}

// Write is a reply, after which the connection may idle.
func (c *inboundConn) Write(p []byte) (int, error) {
	c.midRequest = false
	_ = c.SetReadDeadline(time.Time{}) // on a closed socket, the write reports it
	return c.Conn.Write(p)
}

func (c *inboundConn) Close() error {
	defer c.onClose()
	return c.Conn.Close()
}

// outboundConn extends a call's deadline while its request is still moving, so
// that a large entry on a slow network is not sent again for ever.
type outboundConn struct {
	net.Conn
	release    func()
	progressAt atomic.Pointer[time.Time]
	deadline   time.Time
}

func (c *outboundConn) noteProgress() {
	now := time.Now()
	c.progressAt.Store(&now)
}

func (c *outboundConn) SetDeadline(deadline time.Time) error {
	c.deadline = deadline
	return c.Conn.SetDeadline(deadline)
}

func (c *outboundConn) Write(p []byte) (written int, err error) {
	const pieceBytes = 256 << 10
	for piece := range slices.Chunk(p, pieceBytes) {
		if later := time.Now().Add(stallTimeout); written > 0 && later.After(c.deadline) {
			_ = c.SetDeadline(later) // on a closed socket, the write reports it
		}
		n, err := c.Conn.Write(piece)
		written += n
		if err != nil {
			return written, err
		}
		c.noteProgress()
	}
	return written, nil
}

func (c *outboundConn) Close() error {
	c.release()
	return c.Conn.Close()
}
