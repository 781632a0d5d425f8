package cluster

import (
	"errors"

	"trivet/fsm/op"
)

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
