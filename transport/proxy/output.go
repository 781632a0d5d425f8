package proxy

import "trivet/transport/tunnel"

// output is what a session has for its client. The session's lock guards it, and all methods here but write need that.
type output struct {
	held     []byte // of a reply whose checkpoint is still to come
	torn     bool   // some of that reply has been released all the same
	released []byte // for the client, in order
	spare    []byte
	backlog  uint64 // bytes that were released and are not yet written
	writing  bool   // a goroutine is writing them, so an idle client costs none

	received, credited uint64 // offsets in the output, for this link
}

func (o *output) restartOutput() {
	o.held, o.torn, o.received, o.credited = nil, false, 0, tunnel.Window
}

func (s *session) hold(data []byte) {
	s.held, s.received = append(s.held, data...), s.received+uint64(len(data))
	if !s.withinBounds() || s.torn {
		s.release()
		s.torn = true
	}
	s.credit(false)
}

func (s *session) release() {
	s.enqueue(s.held)
	s.held, s.torn = s.held[:0], false
	if cap(s.held) > idleBufferBytes {
		s.held = nil
	}
}

func (s *session) push(data []byte) {
	s.received += uint64(len(data))
	s.enqueue(data)
	s.credit(false)
}

func (s *session) enqueue(data []byte) {
	if s.ended || len(data) == 0 {
		return
	}
	s.released, s.backlog = append(s.released, data...), s.backlog+uint64(len(data))
	if !s.writing {
		s.writing = true
		go s.write()
	}
}

// credit lets the node get a window ahead of the client. A node that has to wait is
// also told of any progress, so that it does not take a slow client for a stuck one.
func (s *session) credit(progress bool) {
	limit := max(s.received+tunnel.Window, s.backlog) - s.backlog
	if limit >= s.credited+tunnel.Window/2 || progress && s.received >= s.credited {
		s.credited = max(s.credited, limit)
		s.send(tunnel.Credit, s.credited, nil)
	}
}

// write runs until nothing is left to write.
func (s *session) write() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.released) > 0 {
		data := s.released
		s.released, s.spare = s.spare, nil
		for rest := data; len(rest) > 0; {
			size := min(len(rest), tunnel.Window/2)
			s.mu.Unlock()
			_, err := s.conn.Write(rest[:size])
			s.mu.Lock()
			rest, s.backlog = rest[size:], s.backlog-uint64(size)
			if err != nil {
				rest, s.released, s.backlog = nil, nil, 0
				s.hangUp(s.draining)
				s.end()
			}
			s.credit(true)
			s.withinBounds()
		}
		if cap(data) <= idleBufferBytes {
			s.spare = data[:0]
		}
	}
	s.writing = false
	if s.ended {
		s.changed.Broadcast()
	}
}
