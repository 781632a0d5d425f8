package tunnel

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"trivet/cluster"
	"trivet/fsm/codec"
	"trivet/fsm/proxied"
	"trivet/transport/listener"
)

var errOverrun = errors.New("the proxy sent more than it had credit for")

// stream is a client's connection as a node sees it. It is a [listener.Resumable]
// to the protocols (this file), and a [resume.Carrier] to the cluster (carrier.go).
type stream struct {
	link    *Link
	id      uint64
	opening Opening
	ticket  proxied.Ticket  // that it came with
	via     *cluster.Client // the link's
	conn    *listener.Conn
	handled func() // the protocol is done with the stream
	closed  func() // and so is the cluster

	mu      sync.Mutex
	changed sync.Cond

	input        bytes.Buffer
	received     uint64 // the position at the end of input
	credited     uint64 // the proxy may send up to this position
	hungUp       bool
	afterOutage  bool // the client may have hung up because of one
	readDeadline time.Time

	written, allowed uint64 // offsets in the output
	credits          uint64 // counts Credit frames, each of which shows that the client reads
	writeTimeout     time.Duration

	request    uint64 // the position of the request in hand
	checkpoint uint64 // the position of the latest one
	confirmed  uint64 // and of the latest that the proxy is known to have
	state      []byte // of the latest checkpoint
	confirmNow bool   // ask the proxy to confirm the next checkpoint
	unkept     int    // tickets that the proxy has yet to acknowledge

	ended bool
	holds int // who must be done before the proxy may forget the stream
}

var _ listener.Resumable = (*stream)(nil)

func newStream(link *Link, id uint64, opening Opening, via *cluster.Client) (*stream, error) {
	at := opening.Position
	s := &stream{
		link: link, id: id, opening: opening, via: via, holds: 1, state: bytes.Clone(opening.State),
		received: at, credited: at + Window, request: at, checkpoint: at, confirmed: at, allowed: Window,
	}
	s.changed.L = &s.mu
	if len(opening.Ticket) == 0 {
		return s, nil
	}
	return s, codec.Decode(opening.Ticket, &s.ticket)
}

func (s *stream) send(kind Kind, number uint64, data []byte) {
	s.link.Send(Frame{Kind: kind, Stream: s.id, Number: number, Data: data})
}

func (s *stream) handle(frame *Frame) error {
	if frame.Kind == Drain {
		s.conn.Drain()
		return nil
	}
	defer s.changed.Broadcast()
	s.mu.Lock()
	defer s.mu.Unlock()
	switch frame.Kind {
	case Input:
		s.confirmed, s.received = max(s.confirmed, frame.Number), s.received+uint64(len(frame.Data))
		if s.received > s.credited {
			return errOverrun
		}
		s.input.Write(frame.Data)
	case Hangup:
		s.hungUp, s.afterOutage = true, frame.Number != 0
	case Credit:
		s.allowed, s.credits = max(s.allowed, frame.Number), s.credits+1
	case TicketKept:
		s.unkept--
	default:
	}
	return nil
}

// wait needs s.mu. It waits for a change, or fails if the stream has ended or the deadline has passed.
func (s *stream) wait(deadline time.Time) error {
	if err := s.check(deadline); err != nil {
		return err
	}
	if !deadline.IsZero() {
		defer time.AfterFunc(time.Until(deadline), s.wake).Stop()
	}
	s.changed.Wait()
	return nil
}

func (s *stream) check(deadline time.Time) error {
	switch {
	case s.ended || s.link.closed.Load():
		return net.ErrClosed
	case !deadline.IsZero() && !time.Now().Before(deadline):
		return os.ErrDeadlineExceeded
	default:
		return nil
	}
}

func (s *stream) wake() {
	s.mu.Lock() // a waiter that has checked its condition is then asleep
	defer s.mu.Unlock()
	s.changed.Broadcast()
}

// Read implements [net.Conn].
func (s *stream) Read(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.input.Len() == 0 && !s.hungUp {
		if err := s.wait(s.readDeadline); err != nil {
			return 0, err
		}
	}
	if err := s.check(s.readDeadline); err != nil {
		return 0, err
	}
	if s.input.Len() == 0 {
		return 0, io.EOF
	}
	n, _ := s.input.Read(p) // it is not empty
	if room := s.received - uint64(s.input.Len()) + Window; room-s.credited >= Window/2 {
		s.credited = room
		s.send(Credit, room, nil)
	}
	if s.input.Len() == 0 && s.input.Cap() > idleBufferBytes {
		s.input = bytes.Buffer{}
	}
	return n, nil
}

// idleBufferBytes is the most that a stream keeps for its next request.
const idleBufferBytes = 4 << 10

// Write implements [net.Conn]. The client gets the bytes with the next checkpoint.
func (s *stream) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		size := min(len(rest), Window/2)
		if err := s.emit(Frame{Kind: Output, Data: rest[:size]}); err != nil {
			return len(p) - len(rest), err
		}
		rest = rest[size:]
	}
	return len(p), nil
}

// Push implements [listener.Resumable].
func (s *stream) Push(events []byte, last uint64) error {
	defer s.link.flush()
	return s.emit(Frame{Kind: Push, Number: last, Data: events})
}

// emit queues a frame once the stream has any credit. The frame may overdraw it.
func (s *stream) emit(frame Frame) error {
	s.link.awaitRoom()
	s.mu.Lock()
	defer s.mu.Unlock()
	var deadline time.Time
	for credits := s.credits; s.written >= s.allowed; {
		if s.writeTimeout > 0 && (deadline.IsZero() || credits != s.credits) {
			deadline, credits = time.Now().Add(s.writeTimeout), s.credits
		}
		s.link.flush()
		if err := s.wait(deadline); err != nil {
			return err
		}
	}
	if err := s.check(time.Time{}); err != nil {
		return err
	}
	frame.Stream, s.written = s.id, s.written+uint64(len(frame.Data))
	s.link.Queue(frame)
	return nil
}

// Resumption implements [listener.Resumable].
func (s *stream) Resumption() listener.Resumption {
	from := listener.Resumption{State: s.opening.State, Position: s.opening.Position}
	if s.opening.Waited > 0 {
		from.ReadAt = time.Now().Add(-s.opening.Waited)
	}
	return from
}

// Reached implements [listener.Resumable].
func (s *stream) Reached(position uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.request = position
}

// Checkpoint implements [listener.Resumable].
func (s *stream) Checkpoint(state []byte, answered bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended {
		return
	}
	if answered {
		s.checkpoint = s.request
	}
	if state == nil || bytes.Equal(state, s.state) {
		state = nil
	} else {
		s.state = append(s.state[:0], state...)
	}
	s.send(Checkpoint, s.checkpoint, state)
	if s.confirmNow {
		s.confirmNow = false
		s.send(Confirm, 0, nil)
	}
}

// End implements [listener.Resumable].
func (s *stream) End(cut bool) {
	defer s.changed.Broadcast()
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.ended {
		s.ended = true
		s.send(End, Flag(cut), nil)
	}
}

// Close implements [net.Conn]. The listener calls it once, after the protocol has returned.
func (s *stream) Close() error {
	s.End(false)
	s.handled()
	s.Release()
	return nil
}

// SetReadDeadline implements [net.Conn].
func (s *stream) SetReadDeadline(deadline time.Time) error {
	defer s.changed.Broadcast()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.readDeadline = deadline
	return nil
}

// SetWriteTimeout implements [listener.Resumable].
func (s *stream) SetWriteTimeout(timeout time.Duration) { s.writeTimeout = timeout }

// SetWriteDeadline implements [net.Conn]. See SetWriteTimeout.
func (*stream) SetWriteDeadline(time.Time) error { return errors.ErrUnsupported }

// SetDeadline implements [net.Conn]. See SetWriteTimeout.
func (*stream) SetDeadline(time.Time) error { return errors.ErrUnsupported }

// LocalAddr implements [net.Conn].
func (s *stream) LocalAddr() net.Addr { return s.link.conn.LocalAddr() }

// RemoteAddr implements [net.Conn].
func (s *stream) RemoteAddr() net.Addr {
	return clientAddr{client: s.opening.Client, proxy: s.link.conn.RemoteAddr()}
}

// clientAddr names the proxy too, since only its word stands for the client's address.
type clientAddr struct {
	client string
	proxy  net.Addr
}

func (a clientAddr) Network() string { return a.proxy.Network() }

func (a clientAddr) String() string {
	client, err := netip.ParseAddrPort(a.client)
	if err != nil {
		return a.proxy.String()
	}
	return client.String() + " via " + a.proxy.String()
}
