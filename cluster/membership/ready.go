package membership

import (
	"errors"
	"time"
)

// MaxLag is how far behind the leader a ready node may be.
const MaxLag = 2 * time.Second

// The reasons for which a node is not ready.
var (
	ErrRetiring  = errors.New("shutting down")
	ErrNoCluster = errors.New("not yet in a cluster")
	ErrNoLeader  = errors.New("no leader")
	ErrSlowDisk  = errors.New("its disk is too slow")
	ErrNoVote    = errors.New("waiting for its vote")
	ErrBehind    = errors.New("catching up")
)

// Condition is what a node knows of itself.
type Condition struct {
	Retiring  bool
	InCluster bool
	Linked    bool          // it leads, or its leader answers it
	Lag       time.Duration // behind the leader
	SyncTime  time.Duration // of its latest write to the log

	// Once a node has been ready, the fields below WasReady no longer count.
	WasReady     bool
	Introduced   bool // its first command since it started has been applied
	AwaitingVote bool // it wants a vote, and none is committed
	LevelRising  bool // the feature level is about to rise
}

// Ready returns nil if clients should be sent to the node, or else why not.
func Ready(c Condition) error {
	switch {
	case c.Retiring:
		return ErrRetiring
	case !c.InCluster:
		return ErrNoCluster
	case c.SyncTime >= MaxLag:
		return ErrSlowDisk
	case !c.Linked:
		return ErrNoLeader
	case c.Lag > MaxLag:
		return ErrBehind
	case c.WasReady:
		return nil
	case !c.Introduced || c.LevelRising: // a new cluster would refuse newer commands until its level has risen
		return ErrBehind
	case c.AwaitingVote: // whoever stops the next node on seeing this one ready counts on its vote
		return ErrNoVote
	default:
		return nil
	}
}
