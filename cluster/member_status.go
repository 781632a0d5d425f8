package cluster

import (
	"context"
	"fmt"

	"trivet/cluster/rpc"
	"trivet/fsm/op"
)

// Member describes one node of the cluster.
type Member = rpc.Member

// Status is what a node knows without asking any other.
type Status struct {
	Name         string `json:"node_id"`
	Role         string `json:"role"` // leader, follower or candidate
	Leader       string `json:"leader_id"`
	Cluster      string `json:"cluster_id"`
	Term         uint64 `json:"term"`
	CommitIndex  uint64 `json:"commit_index"`
	AppliedIndex uint64 `json:"applied_index"`
	// LastLogTerm and LastLogIndex are the end of its log, committed or not. They rank survivors for recovery.
	LastLogTerm  uint64   `json:"last_log_term"`
	LastLogIndex uint64   `json:"last_log_index"`
	Level        op.Level `json:"feature_level"`
	Version      string   `json:"version"`
	Ready        bool     `json:"ready"`
	Capacity
	Members []Member `json:"members"`
}

// Status answers with or without a quorum.
func (n *Node) Status() Status {
	status := Status{
		Name:         n.cfg.Name,
		Role:         n.raft.Role(),
		Cluster:      n.directory.Self().Cluster,
		Term:         n.raft.Term(),
		CommitIndex:  n.raft.CommitIndex(),
		AppliedIndex: n.replica.applied.Load(),
		Level:        n.replica.Level(),
		Version:      n.cfg.Version,
		Ready:        n.Ready() == nil,
		Capacity:     n.Capacity(),
	}
	status.LastLogTerm, status.LastLogIndex = n.raft.LastEntry()
	if leader := n.raft.Leader(); leader != 0 {
		status.Leader = n.roster.nameOf(leader)
	}
	if term := n.term.Load(); term != nil {
		status.Members = n.roster.describe(term.view())
	} else {
		status.Members = n.roster.localMembers()
	}
	return status
}

// Members asks the leader for the members, in order of name.
func (n *Node) Members(ctx context.Context) ([]Member, error) {
	ctx, cancel := context.WithTimeout(ctx, n.cfg.CommitWait)
	defer cancel()
	resp, err := n.peers.AskLeader(ctx, rpc.Request{Verb: rpc.ListMembers})
	if err != nil {
		return nil, ErrUnavailable
	}
	return resp.Members, nil
}

// RemoveMember takes a node, given by name or Raft ID, out of the cluster for good.
func (n *Node) RemoveMember(ctx context.Context, name string) error {
	_, err := n.peers.AskLeader(ctx, rpc.Request{Verb: rpc.Remove, Member: name})
	return err
}

// TransferLeader passes leadership to the named voter, or to any other if name is empty.
func (n *Node) TransferLeader(ctx context.Context, name string) error {
	if _, err := n.peers.AskLeader(ctx, rpc.Request{Verb: rpc.Transfer, Member: name}); err != nil {
		return err
	}
	if err := n.catchUp(ctx); err != nil { // once a read succeeds, the new leader is at work
		return err
	}
	if wanted, _ := n.roster.view().Find(name); wanted.ID != 0 && wanted.ID != n.raft.Leader() {
		return fmt.Errorf("%w: %s did not win the election", ErrRefused, name)
	}
	return nil
}
