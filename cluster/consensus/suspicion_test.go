package consensus

import (
	"testing"
	"time"

	"trivet/fsm"
	"trivet/test/harness"
	"trivet/test/must"
)

// neverTimeOut leaves a follower no way to an election but its suspicion.
func (n *node) neverTimeOut(t *testing.T) {
	settings := n.library.ReloadableConfig()
	settings.HeartbeatTimeout, settings.ElectionTimeout = time.Hour, time.Hour
	must.Succeed(t, n.library.ReloadConfig(settings))
}

func TestFollowersReplaceALeaderThatHangsUpWithoutWaitingForATimeout(t *testing.T) {
	for name, behind := range map[string]int{"the first is behind": 0, "the second is behind": 1} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			leader, followers := startVoters(t, 3)
			for _, follower := range followers {
				follower.neverTimeOut(t)
			}
			release := followers[behind].holdFeed(t)
			leader.write(t, 2*feedEntries) // more than wait on its feed
			term, began := leader.Term(), time.Now()
			leader.kill()
			release()
			ahead := followers[1-behind]
			harness.WaitFor(t, "an election", func() bool { return followers[behind].Leader() == ahead.self })
			t.Logf("the election took %v", time.Since(began))
			if ahead.Term() != term+1 {
				t.Errorf("the term went from %d to %d", term, ahead.Term())
			}
		})
	}
}

func TestOneFollowersSuspicionGetsNoPreVotes(t *testing.T) {
	t.Parallel()
	leader, followers := startVoters(t, 3)
	if followers[0].gatherPreVotes(t.Context(), []fsm.NodeID{1, 2, 3}, 2) {
		t.Error("a majority would vote against a leader that it hears")
	}
	followers[0].suspicion.Store(&suspicion{leader: leader.self, term: leader.Term(), since: time.Now()})
	harness.WaitFor(t, "a heartbeat to end the suspicion", func() bool { return followers[0].suspected() == 0 })
}
