package proxy

import (
	"bytes"
	"encoding/json"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"trivet/transport/listener"
	"trivet/transport/tunnel"
)

// session is one client's connection, with all that a node needs to take it over.
type session struct {
	id      uint64
	conn    *listener.Conn
	outages *outages

	mu      sync.Mutex
	changed sync.Cond
	link    *tunnel.Link // nil while there is none
	// next is what the next node will be told. Its Position is that of the latest checkpoint.
	next         tunnel.Opening
	waitingSince time.Time // of the oldest open request
	queued       bool      // that request waits for something, and may do so for any time

	share         share
	input         bytes.Buffer
	inputFrom     uint64 // its position: that of the latest checkpoint, unless a request was too large to keep
	sent, allowed uint64 // positions in the input, for this link
	hungUp        bool
	hangupSent    bool
	afterOutage   bool // the client may have hung up because of one, and still be at work under its locks
	draining      bool
	// The count of outages at the latest reply, and at the one before. A request may have
	// waited out an outage, so it takes two to show that the client has not given up.
	latestReply, provenReply uint64

	output
	ended   bool  // the client gets nothing after what is released
	refusal error // why the node would not take it
}

func newSession(id uint64, conn *listener.Conn, port string, outages *outages, kept *atomic.Int64) *session {
	count := outages.count()
	s := &session{
		id: id, conn: conn, outages: outages, next: tunnel.Opening{Port: port, Client: conn.RemoteAddr().String()},
		share: share{total: kept}, latestReply: count, provenReply: count,
	}
	s.changed.L = &s.mu
	return s
}

// serve reads the client, and returns when it has been sent all that it will get.
func (s *session) serve() error {
	for s.awaitRoom() {
		data, err := s.conn.ReadSome()
		s.mu.Lock()
		switch {
		case s.ended:
		case errors.Is(err, listener.ErrShutdown):
			s.drain()
		case err != nil:
			s.hangUp(false)
		default:
			if !s.hasOpenRequest() {
				s.waitingSince = time.Now()
			}
			s.input.Write(data)
			s.forward()
		}
		s.mu.Unlock()
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	for !s.ended || s.writing {
		s.changed.Wait()
	}
	return s.refusal
}

// awaitRoom waits until the node has taken most of the input, and reports whether there is more to read.
func (s *session) awaitRoom() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	reading := func() bool { return !s.ended && !s.hungUp && !s.draining }
	for reading() && s.unsent() >= tunnel.Window {
		s.changed.Wait()
	}
	return reading()
}

// cut closes the client at once. It keeps its locks.
func (s *session) cut() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hangUp(true)
	s.end()
}

// The methods from here to attach need s.mu.

func (s *session) send(kind tunnel.Kind, number uint64, data []byte) {
	if s.link != nil {
		s.link.Send(tunnel.Frame{Kind: kind, Stream: s.id, Number: number, Data: data})
	}
}

func (s *session) unsent() uint64 { return s.inputFrom + uint64(s.input.Len()) - s.sent }

func (s *session) hasOpenRequest() bool { return s.input.Len() > 0 || s.inputFrom > s.next.Position }

// dropInput forgets the input before a position.
func (s *session) dropInput(before uint64) {
	if before > s.inputFrom {
		s.input.Next(int(before - s.inputFrom))
		s.inputFrom = before
	}
	if s.input.Len() == 0 && s.input.Cap() > idleBufferBytes {
		s.input = bytes.Buffer{}
	}
}

// forward sends the input that the node has room for, and then the hang-up.
func (s *session) forward() {
	if s.link == nil {
		return
	}
	for s.unsent() > 0 && s.sent < s.allowed {
		size := min(s.unsent(), s.allowed-s.sent, tunnel.Window)
		s.send(tunnel.Input, s.next.Position, s.input.Bytes()[s.sent-s.inputFrom:][:size])
		s.sent += size
		s.next.Sent = max(s.next.Sent, s.sent)
	}
	if !s.withinBounds() || s.inputFrom > s.next.Position {
		s.dropInput(s.sent)
	}
	if s.hungUp && !s.hangupSent && s.unsent() == 0 {
		s.hangupSent = true
		s.send(tunnel.Hangup, tunnel.Flag(s.afterOutage), nil)
	}
}

// hangUp tells the node that the client sends no more. With cut that was not the client's choice, so it keeps its locks.
func (s *session) hangUp(cut bool) {
	if !s.hungUp {
		s.hungUp, s.afterOutage = true, cut || s.outages.count() != s.provenReply
		s.forward()
	}
}

func (s *session) drain() {
	s.draining = true
	s.send(tunnel.Drain, 0, nil)
	if s.link == nil {
		s.hangUp(true)
		s.end()
	}
}

// end lets the client have what is released, and then closes it.
func (s *session) end() {
	s.ended = true
	s.conn.Drain()
	s.changed.Broadcast()
}

// attach gives the connection to the node at the end of link, from its latest checkpoint.
func (s *session) attach(link *tunnel.Link) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.torn || s.inputFrom > s.next.Position {
		// Half a reply has gone out, or half a request is forgotten. The next node need only tidy up.
		s.input, s.inputFrom = bytes.Buffer{}, s.next.Position
		s.hungUp, s.afterOutage = true, true
		s.end()
	}
	s.link, s.sent, s.allowed, s.hangupSent = link, s.next.Position, s.next.Position+tunnel.Window, false
	s.restartOutput()
	if link == nil {
		return
	}
	s.next.Epoch++
	s.next.Waited = 0
	if s.input.Len() > 0 {
		s.next.Waited = time.Since(s.waitingSince)
	}
	opening, _ := json.Marshal(s.next) // it has no type that could fail
	s.send(tunnel.Open, 0, opening)
	if s.draining {
		s.hangUp(true) // a Drain could overtake the request in hand
	}
	s.forward()
	s.changed.Broadcast()
}

// handle takes a frame from a node, and reports whether the session is over.
func (s *session) handle(from *tunnel.Link, frame *tunnel.Frame) (over bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if from != s.link {
		return false
	}
	switch frame.Kind {
	case tunnel.Output:
		s.hold(frame.Data)
	case tunnel.Checkpoint:
		s.checkpoint(frame.Number, frame.Data)
	case tunnel.Push:
		s.next.Pushes = frame.Number
		s.push(frame.Data)
	case tunnel.Confirm:
		s.send(tunnel.Input, s.next.Position, nil)
	case tunnel.Credit:
		s.allowed = max(s.allowed, frame.Number)
		s.forward()
		s.changed.Broadcast()
	case tunnel.Ticket:
		s.next.Ticket, s.next.Pushes = bytes.Clone(frame.Data), 0
		s.send(tunnel.TicketKept, 0, nil)
	case tunnel.Forgotten:
		s.next.Ticket, s.next.Pushes, s.next.Forgotten = nil, 0, frame.Number
	case tunnel.End:
		// The session stays until Closed: if the node fails first, the next one releases the client's locks.
		if frame.Number == 0 {
			s.release()
		}
		s.hangUp(frame.Number != 0)
		s.end()
	case tunnel.Closed:
		if len(frame.Data) > 0 {
			s.refusal = errors.New(string(frame.Data))
		}
		return true
	default:
	}
	return false
}

// checkpoint forgets the input that is answered, and lets the client have its replies. It needs s.mu.
func (s *session) checkpoint(position uint64, state []byte) {
	if position < s.next.Position || position > s.sent {
		s.link.Close() // the node is broken: it names a position that it cannot have reached
		return
	}
	if len(state) > 0 {
		s.next.State = append(s.next.State[:0], state...)
	}
	if position > s.next.Position || len(state) > 0 {
		s.queued = position == s.next.Position && s.hasOpenRequest()
		s.waitingSince = time.Now() // the next request's turn has come, or this one's wait has begun
	}
	if position > s.next.Position {
		s.next.Position = position
		s.provenReply, s.latestReply = s.latestReply, s.outages.count()
	}
	s.dropInput(position)
	s.release()
	s.withinBounds()
}

// hopeless reports whether the session has no node, and its client has gone or has waited too long for a reply.
func (s *session) hopeless() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	overdue := s.hasOpenRequest() && !s.queued && time.Since(s.waitingSince) > nodeWait
	return s.link == nil && (s.hungUp || overdue)
}

// discard closes the client and frees the session's share of memory. No node hears of it again.
func (s *session) discard() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.link, s.input, s.held = nil, bytes.Buffer{}, nil
	s.end()
	s.withinBounds()
}
