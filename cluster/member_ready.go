package cluster

import (
	"errors"

	"trivet/cluster/membership"
)

// ErrStopping is what Ready returns from Retire on. The node still serves the clients that it has.
var ErrStopping = membership.ErrRetiring

// Ready returns nil if the node knows a leader, has caught up and has the vote that it wants, or else why not.
func (n *Node) Ready() error {
	condition := membership.Condition{
		Retiring:   n.retiring.Load(),
		InCluster:  n.directory.Self().Cluster != "",
		SyncTime:   n.raft.SyncTime(),
		WasReady:   n.wasReady.Load(),
		Introduced: n.replica.introduced.Load(),
	}
	condition.Linked, condition.Lag = n.contact.state()
	if !condition.WasReady {
		view := n.roster.view()
		condition.AwaitingVote = !n.cfg.Replica && !n.raft.HasCommittedVote()
		condition.LevelRising = membership.CommonLevel(view) > view.Level
	}
	err := membership.Ready(condition)
	if errors.Is(err, membership.ErrNoLeader) {
		return ErrUnavailable
	}
	if err == nil {
		n.wasReady.Store(true)
	}
	return err
}
