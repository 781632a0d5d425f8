package faults

import (
	"errors"
	"os"
	"time"

	"trivet/test/faults/hooks"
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

// cutPower kills nodes in the middle of a write, and loses a share of what they had not synced.
func cutPower(share float64) func(*scene, []*harness.Node, func()) {
	return func(s *scene, victims []*harness.Node, meanwhile func()) {
		var reports []func()
		for _, n := range victims {
			reports = append(reports, s.expectLog(n, hooks.ReportPowerCut))
		}
		for _, n := range victims {
			s.changeHooks(n, func(h *hooks.Settings) { h.PowerCut = share })
		}
		for i, n := range victims {
			reports[i]()
			n.WaitExit()
			s.changeHooks(n, func(h *hooks.Settings) { h.PowerCut = 0 })
		}
		meanwhile()
		s.revive(victims)
	}
}

// fillDisk fails a node's writes to its log. The node must stop, and come back once there is room.
func fillDisk(s *scene, meanwhile func()) {
	n := s.anyNode()
	refused := s.expectLog(n, hooks.ReportDiskFull)
	s.changeHooks(n, func(h *hooks.Settings) { h.DiskFull = true })
	meanwhile()
	// A node that is cut off has nothing to write until the network has healed.
	s.endings = append(s.endings, func() {
		refused()
		if code := n.WaitExit(); code <= 0 {
			s.Errorf("%s met a full disk and exited with code %d", n.Name, code)
		}
		s.changeHooks(n, func(h *hooks.Settings) { h.DiskFull = false })
		n.Start()
	})
}

func leaderClockAhead(s *scene, meanwhile func()) { s.shiftClock(s.leader, time.Hour, meanwhile) }

func jumpClock(s *scene, meanwhile func()) {
	offsets := []time.Duration{-365 * 24 * time.Hour, -time.Hour, -30 * time.Second, 30 * time.Second, 365 * 24 * time.Hour}
	s.shiftClock(s.anyNode(), offsets[s.rand.IntN(len(offsets))], meanwhile)
}

func (s *scene) shiftClock(n *harness.Node, offset time.Duration, meanwhile func()) {
	s.note("the clock of %s is off by %v", n.Name, offset)
	read := s.expectLog(n, hooks.ReportClock)
	s.changeHooks(n, func(h *hooks.Settings) { h.ClockOffset = offset })
	read() // now, since the next fault may end the node
	meanwhile()
	s.changeHooks(n, func(h *hooks.Settings) { h.ClockOffset = 0 })
}
