package consensus

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"trivet/test/harness"
	"trivet/test/must"
)

// holdSyncs keeps the node's syncs from starting until release is called.
func (n *node) holdSyncs(t *testing.T) (release func()) {
	released := make(chan struct{})
	release = sync.OnceFunc(func() { close(released) })
	t.Cleanup(release)
	n.log.storeUnsynced = func(entries []*raft.Log) (func() error, error) {
		finish, err := n.store.Log.StoreUnsynced(entries)
		return func() error {
			<-released
			return finish()
		}, err
	}
	return release
}

func TestAnEntryReachesFollowersBeforeTheLeadersSyncAndCommitsOnlyAfterIt(t *testing.T) {
	t.Parallel()
	leader := startLeader(t, 2*time.Second)
	follower := leader.recruit(t, 2)
	must.Succeed(t, leader.leading.Promote(2))
	leader.writeThrough(t, follower, 1)
	before := leader.CommitIndex()

	release := leader.holdSyncs(t)
	committed := make(chan error, 1)
	go func() { committed <- leader.commit() }()
	harness.WaitFor(t, "the follower to store the entry", func() bool { return follower.library.LastIndex() > before })
	// Each of these is a round trip to the follower, so its reply to the append has had time to arrive.
	for range 20 {
		if index, ok := leader.leading.ReadIndex(t.Context()); !ok || index != before {
			t.Fatalf("before the leader's sync, the commit index went from %d to %d (confirmed: %v)", before, index, ok)
		}
	}
	release()
	must.Succeed(t, <-committed)
}

func TestTheOnlyVoterSyncsBeforeItCountsAnEntry(t *testing.T) {
	t.Parallel()
	leader := startLeader(t, 50*time.Millisecond)
	leader.writeThrough(t, leader.recruit(t, 2), 1)
	var synced atomic.Int64
	leader.log.storeUnsynced = func(entries []*raft.Log) (func() error, error) {
		finish, err := leader.store.Log.StoreUnsynced(entries)
		return func() error {
			defer synced.Add(1)
			return finish()
		}, err
	}
	for want := int64(1); want <= 50; want++ {
		leader.write(t, 1)
		if got := synced.Load(); got != want {
			t.Fatalf("%d entries committed after %d syncs", want, got)
		}
	}
}
