package faults

import (
	"slices"
	"time"

	"trivet/test/faults/hooks"
)

// These faults are aimed at followers that commit by themselves. Each lets one follower keep up
// with the leader, and then has the others carry on without it. Messages are delayed throughout,
// so that several entries are on their way.

// strandLeader cuts off the leader with as many followers as leave it short of a majority.
func strandLeader(s *scene, meanwhile func()) {
	delayMessages(s, func() {
		nodes := s.all()
		s.network.Cut(nodes[:len(nodes)/2], nodes[len(nodes)/2:])
		meanwhile()
		s.healNetwork()
	})
}

// loseUnsyncedEntry has the leader lose an entry that it has sent to a minority, which is away at the next election.
func loseUnsyncedEntry(s *scene, meanwhile func()) {
	delayMessages(s, func() {
		receivers := s.aMinority()
		s.network.Cut(s.followers[len(receivers):], slices.Concat(s.theLeader(), receivers))
		slowed := s.expectLog(s.leader, hooks.ReportSlowSync)
		s.changeHooks(s.leader, func(h *hooks.Settings) { h.SyncDelay = time.Minute })
		slowed()
		time.Sleep(calm) // in which a follower that does not wait for the leader's sync answers its clients
		kill(s, receivers, func() {
			cutPower(1)(s, s.theLeader(), func() {
				s.changeHooks(s.leader, func(h *hooks.Settings) { h.SyncDelay = 0 })
				s.healNetwork()
			})
			meanwhile()
		})
	})
}
