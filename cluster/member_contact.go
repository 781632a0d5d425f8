package cluster

import (
	"sync"
	"sync/atomic"
	"time"

	"trivet/cluster/link"
	"trivet/cluster/membership"
)

// absenceLimit is how long a node can be out of touch and be sure that it was not declared dead.
const absenceLimit = deadAfter - link.SilenceLimit

// leaderContact tracks whether a node is in touch with its leader, and how far behind it is.
type leaderContact struct {
	// absences rises when the node returns from being cut off, frozen or declared dead, and while it is too slow to serve.
	absences atomic.Uint64
	// syncTime is how long the node's latest write to its log took.
	syncTime func() time.Duration

	mu        sync.Mutex
	linked    bool
	isLeader  bool
	inTouchAt time.Time // when the node was last running, linked and keeping up
	target    uint64    // an index that the leader had applied
	targetAt  time.Time // and when
}

// heard notes a heartbeat. The target moves on only once it is reached, so its age is the node's lag.
func (c *leaderContact) heard(leaderApplied, applied uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	switch {
	case !c.linked && !c.targetAt.IsZero() && applied < leaderApplied:
		c.target = leaderApplied // it missed entries while it was away, so that time counts as lag
	case applied >= c.target:
		c.target, c.targetAt = leaderApplied, now
	}
	c.markInTouch(now)
}

func (c *leaderContact) leading() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.isLeader = true
	c.markInTouch(time.Now())
}

// running must be called often, so that a freeze shows as a gap.
func (c *leaderContact) running() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.linked {
		c.markInTouch(time.Now())
	}
}

// markInTouch does not count a node that is too slow to be ready, since clients give up on that one too.
func (c *leaderContact) markInTouch(now time.Time) {
	c.linked = true
	if c.absent(now) {
		c.absences.Add(1)
	}
	if c.lag() <= membership.MaxLag && c.syncTime() < membership.MaxLag {
		c.inTouchAt = now
	}
}

// OutOfTouch is how long the node has been without a leader, or too far behind it to serve. A node
// that serves returns less than a second, and one that has never served returns 0.
func (n *Node) OutOfTouch() time.Duration {
	n.contact.mu.Lock()
	defer n.contact.mu.Unlock()
	if n.contact.inTouchAt.IsZero() {
		return 0
	}
	return time.Since(n.contact.inTouchAt)
}

func (c *leaderContact) lost() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.isLeader {
		c.targetAt = c.inTouchAt // as leader it had everything
	}
	c.linked, c.isLeader = false, false
}

func (c *leaderContact) absent(now time.Time) bool {
	return !c.inTouchAt.IsZero() && now.Sub(c.inTouchAt) > absenceLimit
}

// absentSince reports whether the node is absent, or has been since absences had this value.
func (c *leaderContact) absentSince(absences uint64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.absent(time.Now()) || c.absences.Load() != absences
}

// state reports whether the node leads or hears from its leader, and how far behind it is.
func (c *leaderContact) state() (linked bool, lag time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.linked, c.lag()
}

func (c *leaderContact) isLinked() bool {
	linked, _ := c.state()
	return linked
}

func (c *leaderContact) lag() time.Duration {
	if !c.linked || c.isLeader {
		return 0
	}
	return time.Since(c.targetAt)
}
