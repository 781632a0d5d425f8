package consensus

import (
	"sync"
	"testing"
	"time"

	"trivet/fsm"
	"trivet/test/harness"
	"trivet/test/must"
)

// startVoters returns a leader and its followers, once each of those has a feed.
func startVoters(t *testing.T, voters fsm.NodeID, wrap ...wrapSocket) (leader *node, followers []*node) {
	t.Helper()
	leader = startLeader(t, 2*time.Second)
	for id := fsm.NodeID(2); id <= voters; id++ {
		follower := leader.recruit(t, id, wrap...)
		must.Succeed(t, leader.leading.Promote(id))
		leader.writeThrough(t, follower, 1)
		harness.WaitFor(t, "a feed", func() bool { return leader.leading.follower(id).feed.Load() != nil })
		for _, other := range followers {
			other.directory.Learn(follower.directory.Self())
			follower.directory.Learn(other.directory.Self())
		}
		followers = append(followers, follower)
	}
	return leader, followers
}

// holdFeed keeps the node from taking anything off its feed until release is called.
func (n *node) holdFeed(t *testing.T) (release func()) {
	n.transport.appendOrInstall.Lock()
	release = sync.OnceFunc(n.transport.appendOrInstall.Unlock)
	t.Cleanup(release)
	return release
}

// commitAside starts a commit, and returns the index of its entry once the leader has stored it.
func (n *node) commitAside(t *testing.T) (index uint64, committed <-chan error) {
	index, result := n.library.LastIndex()+1, make(chan error, 1)
	go func() { result <- n.commit() }()
	harness.WaitFor(t, "the leader to store the entry", func() bool { return n.leading.stored.Load() == index })
	return index, result
}

func TestAFollowerCommitsNothingBeforeTheLeadersSync(t *testing.T) {
	t.Parallel()
	leader, followers := startVoters(t, 3)
	release := leader.holdSyncs(t)
	index, committed := leader.commitAside(t)
	for _, follower := range followers {
		harness.WaitFor(t, "the follower to store the entry", func() bool { return follower.library.LastIndex() == index })
		leader.leading.ReadIndex(t.Context()) // a round trip, behind anything that was sent with the entry
		if follower.CommitIndex() >= index {
			t.Fatalf("node %v committed the entry", follower.self)
		}
	}
	release()
	must.Succeed(t, <-committed)
}

func TestOnlyAFollowerThatMakesAMajorityWithTheLeaderMayCommitEarly(t *testing.T) {
	for voters, mayCommit := range map[fsm.NodeID]bool{2: true, 3: true, 4: false, 5: false} {
		t.Run(voters.String(), func(t *testing.T) {
			t.Parallel()
			leader, followers := startVoters(t, voters)
			replica := leader.recruit(t, 9)
			for _, follower := range followers {
				follower.holdFeed(t)
			}
			index, _ := leader.commitAside(t)
			harness.WaitFor(t, "the leader's sync", func() bool { return leader.leading.synced.Load() == index })
			if limit := leader.leading.commitLimit(2); (limit == index) != mayCommit {
				t.Errorf("a voter may commit up to %d, and the uncommitted entry is %d", limit, index)
			}
			if limit := leader.leading.commitLimit(replica.self); limit >= index {
				t.Errorf("a member without a vote may commit up to %d", limit)
			}
		})
	}
}

func TestAReadCoversWhatAFollowerMayHaveCommittedBeforeTheLeader(t *testing.T) {
	t.Parallel()
	leader, followers := startVoters(t, 2)
	release := followers[0].holdFeed(t)
	index, committed := leader.commitAside(t)
	harness.WaitFor(t, "the offer", func() bool { return leader.leading.offered.Load() == index })

	round, read := leader.leading.round.Load(), make(chan uint64)
	go func() {
		readIndex, _ := leader.leading.ReadIndex(t.Context())
		read <- readIndex
	}()
	feed := leader.leading.follower(2).feed.Load()
	harness.WaitFor(t, "the read to ask for its confirmation", func() bool {
		feed.mu.Lock()
		defer feed.mu.Unlock()
		return feed.asked.round > round
	})
	release()
	if got := <-read; got != index {
		t.Errorf("the read waits for %d, and the follower may have acknowledged %d", got, index)
	}
	must.Succeed(t, <-committed)
}
