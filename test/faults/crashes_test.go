package faults

import (
	"errors"
	"os"
	"time"

	"trivet/test/harness"
	"trivet/test/wire"
)

func kill(s *scene, victims []*harness.Node, meanwhile func()) {
	// Frozen first, so that they die as one.
	for _, n := range victims {
		n.Pause()
	}
	for _, n := range victims {
		n.Kill()
	}
	meanwhile()
	s.revive(victims)
}

// killInTurn kills a majority, and later the rest, with whatever they were asked in between.
func killInTurn(s *scene, meanwhile func()) {
	nodes := s.all()
	majority := len(nodes)/2 + 1
	kill(s, nodes[:majority], func() {
		meanwhile()
		kill(s, nodes[majority:], func() {})
	})
}

func (s *scene) revive(victims []*harness.Node) {
	for _, n := range victims {
		s.tookHold(n.Ready() != nil, "%s answers though it is dead", n.Name)
		n.Start()
	}
}

func pause(s *scene, victims []*harness.Node, meanwhile func()) {
	for _, n := range victims {
		n.Pause()
	}
	meanwhile()
	for _, n := range victims {
		// A running node greets at once; for a frozen one the kernel only accepts the connection.
		client, err := wire.DialFaktory(n.Faktory(), wire.Timeout(100*time.Millisecond))
		if err == nil {
			client.Close()
		}
		s.tookHold(errors.Is(err, os.ErrDeadlineExceeded), "greeting the paused %s gave %v", n.Name, err)
		n.Resume()
	}
}
