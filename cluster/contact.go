package cluster

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxLag is how far behind the leader a ready node may be.
	maxLag = 2 * time.Second
	// absenceLimit is how long a node can be out of touch and be sure that it was not declared dead.
	absenceLimit = deathSilence - linkSilence
)

// leaderContact is how a node stands with its leader.
type leaderContact struct {
	// absences counts the returns from being cut off, frozen or declared dead.
	absences atomic.Uint64

	mu        sync.Mutex
	linked    bool
	isLeader  bool
	inTouchAt time.Time // when the node was last both running and linked
	target    uint64    // an index that the leader had applied
	targetAt  time.Time // and when
}

func (c *leaderContact) heard(leaderApplied, applied uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	if applied >= c.target {
		c.target, c.targetAt = leaderApplied, now
	}
	c.link(now)
}

func (c *leaderContact) leading() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.isLeader = true
	c.link(time.Now())
}

// running must be called often, so that a freeze shows as a gap.
func (c *leaderContact) running() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.linked {
		c.link(time.Now())
	}
}

func (c *leaderContact) link(now time.Time) {
	if c.absent(now) {
		c.absences.Add(1)
	}
	c.linked, c.inTouchAt = true, now
}

func (c *leaderContact) lost() {
	c.mu.Lock()
	defer c.mu.Unlock()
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
