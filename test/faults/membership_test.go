package faults

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"trivet/test/harness"
)

// snapshotInstalled is what a follower logs when the leader has sent it a snapshot.
const snapshotInstalled = "installed a snapshot"

// wipe destroys a node's data. With its usual command line, it must replace its old self.
func wipe(s *scene, meanwhile func()) {
	n := s.anyNode()
	installed := s.expectLog(n, snapshotInstalled)
	s.waitForCompaction(1)
	n.Wipe()
	meanwhile()
	n.Start()
	installed()
}

// replaceMember grows the cluster by one, then removes any of the old members.
func replaceMember(s *scene, meanwhile func()) {
	old := s.anyNode()
	joiner := s.cluster.Add()
	s.setMembers(append(s.members, joiner))
	s.waitUntilWhole()
	meanwhile()

	s.note("%s has joined, and %s is removed", joiner.Name, old.Name)
	harness.MustCLI(s, "members", "remove", old.Name, "--addr", joiner.HTTP())
	// The newcomer takes the old node's place in the list, and so its clients.
	members := slices.Clone(s.members[:len(s.members)-1])
	members[slices.Index(members, old)] = joiner
	s.setMembers(members)
	old.Discard()
}

// replaceMemberWhileDown replaces a member behind the back of a stopped node. It then kills as
// many others as the cluster can lose, so that an election needs both that node and the newcomer.
func replaceMemberWhileDown(s *scene, meanwhile func()) {
	stale, old := s.followers[0], s.followers[1]
	stale.Terminate()
	joiner := s.cluster.Add()
	harness.WaitFor(s, joiner.Name+" to vote", func() bool {
		status, err := joiner.Status()
		return err == nil && status.Voters() == len(s.members)+1
	})
	harness.MustCLI(s, "members", "remove", old.Name, "--addr", joiner.HTTP())
	members := slices.Clone(s.members)
	members[slices.Index(members, old)] = joiner
	s.setMembers(members)
	old.Discard()
	harness.Eventually(s, "a write through "+joiner.Name, func() error { return write(joiner) })

	s.note("%s has replaced %s while %s was down", joiner.Name, old.Name, stale.Name)
	victims := slices.Concat(s.theLeader(), s.followers[2:])[:len(members)/2]
	s.outage = true // until the stale node is up
	kill(s, victims, func() {
		stale.Start()
		meanwhile()
	})
}

func rollingRestart(s *scene, _ func()) {
	for _, n := range s.all() {
		n.Restart()
	}
}

// untilCompacted keeps a follower away until it can catch up only by a snapshot.
func untilCompacted(stop func(*scene, []*harness.Node, func())) func(*scene, func()) {
	return func(s *scene, meanwhile func()) {
		installed := s.expectLog(s.followers[0], snapshotInstalled)
		stop(s, s.followers[:1], func() {
			// The leader may have one more append on its way, which Raft limits to this many entries.
			const appendEntries = 64
			reached := s.appliedIndex() + appendEntries
			meanwhile()
			s.waitForCompaction(reached)
		})
		installed()
	}
}

func (s *scene) appliedIndex() uint64 {
	status, err := s.cluster.Leader().Status()
	if err != nil {
		s.Fatal(err)
	}
	return status.AppliedIndex
}

// waitForCompaction waits until no running node has the entry after index in its log.
func (s *scene) waitForCompaction(index uint64) {
	// Writing makes the wait as long as the machine is slow, where a deadline would fail.
	for s.appliedIndex() <= index+trailingEntries+snapshotEntries {
		leader := s.cluster.Leader()
		harness.Eventually(s, "a write through "+leader.Name, func() error { return write(leader) })
	}
	for _, n := range s.cluster.Live() {
		harness.WaitFor(s, "a snapshot on "+n.Name, func() bool {
			// Raft names each snapshot's directory TERM-INDEX-TIME.
			snapshots, _ := os.ReadDir(filepath.Join(n.DataDir, "snapshots"))
			return slices.ContainsFunc(snapshots, func(entry os.DirEntry) bool {
				var term, last uint64
				_, err := fmt.Sscanf(entry.Name(), "%d-%d-", &term, &last)
				return err == nil && filepath.Ext(entry.Name()) != ".tmp" && last > index+trailingEntries
			})
		})
	}
}
