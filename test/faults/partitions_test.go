package faults

import (
	"slices"
	"time"

	"trivet/test/faults/hooks"
	"trivet/test/harness"
)

// raftPort carries Raft and the commands that followers forward.
const raftPort = 7421

func (s *scene) healNetwork() {
	dropped := s.network.Heal()
	s.tookHold(dropped > 0, "no packet was dropped")
}

func isolateLeader(s *scene, meanwhile func()) {
	s.network.Cut(s.theLeader(), s.followers)
	meanwhile()
	s.healNetwork()
}

// split cuts off the largest minority, which has the leader half of the time.
func split(s *scene, meanwhile func()) {
	nodes := s.all()
	if s.rand.IntN(2) == 0 {
		slices.Reverse(nodes)
	}
	s.network.Cut(nodes[:len(nodes)/2], nodes[len(nodes)/2:])
	meanwhile()
	s.healNetwork()
}

// deafenLeader lets the leader send but not receive.
func deafenLeader(s *scene, meanwhile func()) {
	s.network.Drop(s.followers, s.theLeader(), 100)
	meanwhile()
	s.healNetwork()
}

// muteFollower lets a follower receive but not send.
func muteFollower(s *scene, meanwhile func()) {
	s.network.Drop(s.followers[:1], slices.Concat(s.theLeader(), s.followers[1:]), 100)
	meanwhile()
	s.healNetwork()
}

// bridge leaves two halves that meet only in one follower, so that each sees a majority.
func bridge(s *scene, meanwhile func()) {
	nodes := s.all()
	middle := len(nodes) / 2
	s.network.Cut(nodes[:middle], nodes[middle+1:])
	meanwhile()
	s.healNetwork()
}

// flap isolates each new leader for about as long as an election takes.
func flap(s *scene, meanwhile func()) {
	for range 3 {
		leader := s.cluster.Leader()
		others := slices.DeleteFunc(s.all(), func(n *harness.Node) bool { return n == leader })
		s.network.Cut([]*harness.Node{leader}, others)
		time.Sleep(time.Duration(300+s.rand.IntN(900)) * time.Millisecond)
		s.healNetwork()
	}
	isolateLeader(s, meanwhile)
}

// blockPort lets a node call the others, but keeps them from calling it.
func blockPort(s *scene, victims []*harness.Node, meanwhile func()) {
	for _, n := range victims {
		s.network.BlockPort(s.all(), n, raftPort)
	}
	meanwhile()
	s.healNetwork()
}

// delayMessages makes each round trip between two nodes 10 to 100 ms longer.
func delayMessages(s *scene, meanwhile func()) {
	delay := time.Duration(5+s.rand.IntN(46)) * time.Millisecond
	s.note("messages are delayed by %v", delay)
	for _, n := range s.all() {
		delayed := s.expectLog(n, hooks.ReportDelay)
		s.changeHooks(n, func(h *hooks.Settings) { h.NetworkDelay = delay })
		delayed()
	}
	meanwhile()
	for _, n := range s.all() {
		s.changeHooks(n, func(h *hooks.Settings) { h.NetworkDelay = 0 })
	}
}

func losePackets(s *scene, meanwhile func()) {
	s.network.Drop(s.all(), s.all(), 5+s.rand.IntN(26))
	meanwhile()
	s.healNetwork()
}
