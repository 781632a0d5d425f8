package proxied

import (
	"reflect"

	"trivet/fsm/op"
)

// Verdict is what came of a [Resume].
type Verdict uint8

// The verdicts.
const (
	Attached  Verdict = iota
	Unknown           // the connection has ended, or never was
	Overtaken         // it has moved on since
)

// Resumed answers a [Resume].
type Resumed struct {
	Verdict Verdict
	Conn    op.Conn
	Progress
}

// Step is one thing that the log did for a request: it ran a command, or sent an [op.Answer].
type Step struct {
	Position uint64 // of the request
	// Confirmed is the position up to which the proxy had all replies. Earlier steps are needed no more.
	Confirmed uint64

	Type reflect.Type // of the command; nil for an answer
	// Command is kept only if its fields tell it from another of its type, since it may be large.
	Command op.Command
	Undo    bool // the command takes back what the request did
	Value   any
	Err     error

	Answer op.Answer
}

// Push is any event but an answer, numbered from 1 for its connection.
type Push struct {
	Number uint64
	Event  op.Event
	// Replayed is set by a node that delivers it late, with all that came while its connection moved.
	Replayed bool
}

// Forgotten is a connection's last event.
type Forgotten struct{}

// IsEvent implements [op.Event].
func (Forgotten) IsEvent() {}

// IsEvent implements [op.Event].
func (Resumed) IsEvent() {}

// IsEvent implements [op.Event].
func (Step) IsEvent() {}

// IsEvent implements [op.Event].
func (Push) IsEvent() {}

// Count goes through an entry's events in order. It turns each for a proxied
// connection into a [Step] or a [Push], and counts it.
func (s *State) Count(deliveries []op.Delivery) {
	if s.conns.Len() == 0 {
		return
	}
	for i := range deliveries {
		delivery := &deliveries[i]
		if resumed, ok := delivery.Event.(Resumed); ok {
			c, _ := s.conns.Get(resumed.Conn)
			resumed.Progress = c.Progress
			delivery.Event = resumed
		}
		if !delivery.To.Proxied() {
			continue
		}
		if c, found := s.conns.Get(delivery.To); found {
			delivery.Event = c.count(delivery.Event)
			s.conns.Set(c.Conn, c)
		}
	}
}

func (p *Progress) count(event op.Event) op.Event {
	switch e := event.(type) {
	case Step:
		if e.Position > p.Position {
			p.Position, p.Steps = e.Position, 0
		}
		if e.Position == p.Position { // an undo can follow its request by any time
			p.Steps++
		}
		return event
	case op.Answer:
		p.Steps++
		return Step{Position: p.Position, Answer: e}
	default:
		p.Pushes++
		return Push{Number: p.Pushes, Event: event}
	}
}
