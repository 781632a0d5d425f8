package tunnel

import (
	"time"

	"trivet/cluster"
	"trivet/cluster/resume"
	"trivet/fsm/codec"
	"trivet/fsm/proxied"
)

var _ resume.Carrier = (*stream)(nil)

// Connect implements [listener.Resumable].
func (s *stream) Connect(handler cluster.Handler) *cluster.Client {
	s.mu.Lock()
	s.holds++
	s.mu.Unlock()
	return s.via.Attach(s, handler, resume.Start{
		Ticket: s.ticket, Epoch: s.opening.Epoch,
		Confirmed: s.opening.Position, Sent: s.opening.Sent, Forgotten: s.opening.Forgotten,
		Pushes: s.opening.Pushes, Waited: s.opening.Waited,
	})
}

// Positions implements [resume.Carrier].
func (s *stream) Positions() resume.Positions {
	s.mu.Lock()
	defer s.mu.Unlock()
	return resume.Positions{Confirmed: s.confirmed, Request: s.request, Received: s.received}
}

// AwaitConfirmation implements [resume.Carrier].
func (s *stream) AwaitConfirmation() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.confirmed < s.checkpoint {
		s.send(Confirm, 0, nil)
	}
	return s.awaitProxy(func() bool { return s.confirmed >= s.checkpoint })
}

// ConfirmNext implements [resume.Carrier].
func (s *stream) ConfirmNext() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.confirmNow = true
}

// Keep implements [resume.Carrier].
func (s *stream) Keep(ticket proxied.Ticket) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unkept++
	s.send(Ticket, 0, codec.Append(nil, &ticket))
	return s.awaitProxy(func() bool { return s.unkept <= 0 })
}

// Forget implements [resume.Carrier].
func (s *stream) Forget(through uint64) { s.send(Forgotten, through, nil) }

// awaitProxy needs s.mu. It needs no deadline, since a proxy that falls silent loses its link.
func (s *stream) awaitProxy(answered func() bool) error {
	for !answered() {
		if err := s.wait(time.Time{}); err != nil {
			return err
		}
	}
	return nil
}

// LeftInOutage implements [resume.Carrier].
func (s *stream) LeftInOutage() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.afterOutage
}

// Lost implements [resume.Carrier].
func (s *stream) Lost() bool { return s.link.closed.Load() }

// Lose implements [resume.Carrier].
func (s *stream) Lose() { s.link.Close() }

// Release implements [resume.Carrier].
func (s *stream) Release() {
	s.mu.Lock()
	s.holds--
	last := s.holds == 0
	s.mu.Unlock()
	if last {
		s.closed()
		s.send(Closed, 0, nil)
	}
}
