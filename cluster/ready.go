package cluster

import (
	"errors"
	"sync"
	"time"

	"trivet/fsm/op"
)

// maxLag is how far behind the leader a ready node may be.
const maxLag = 2 * time.Second

var (
	errRetiring  = errors.New("shutting down")
	errNoCluster = errors.New("not yet in a cluster")
	errBehind    = errors.New("catching up")
)

// Ready returns nil if the node knows a leader and has caught up, or else why not.
func (n *Node) Ready() error {
	switch {
	case n.retiring.Load():
		return errRetiring
	case n.directory.Self().Cluster == "":
		return errNoCluster
	}
	if err := n.contact.check(); err != nil {
		return err
	}
	if !n.caughtUp.Load() {
		// A new cluster should not refuse a command for the moment before its level rises.
		if !n.introduced.Load() || n.commonLevel() > op.Level(n.replica.level.Load()) {
			return errBehind
		}
		n.caughtUp.Store(true)
	}
	return nil
}

// leaderContact is how a node stands with its leader.
type leaderContact struct {
	mu       sync.Mutex
	linked   bool
	isLeader bool
	lostAt   time.Time
	target   uint64    // an index that the leader had applied
	targetAt time.Time // and when
}

func (c *leaderContact) heard(leaderApplied, applied uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if applied >= c.target {
		c.target, c.targetAt = leaderApplied, time.Now()
	}
	c.linked = true
}

func (c *leaderContact) leading() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.linked, c.isLeader = true, true
}

func (c *leaderContact) lost() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.linked {
		c.linked, c.isLeader, c.lostAt = false, false, time.Now()
	}
}

// lostFor returns how long the node has been without a leader that it once had.
func (c *leaderContact) lostFor() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.linked || c.lostAt.IsZero() {
		return 0
	}
	return time.Since(c.lostAt)
}

func (c *leaderContact) check() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case !c.linked:
		return ErrUnavailable
	case !c.isLeader && time.Since(c.targetAt) > maxLag:
		return errBehind
	default:
		return nil
	}
}
