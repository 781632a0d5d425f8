package cluster

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"trivet/cluster/membership"
	"trivet/fsm"
	"trivet/fsm/op"
)

// Member describes one node of the cluster.
type Member struct {
	Name     string   `json:"node_id"`
	RaftID   string   `json:"raft_id"`
	RaftAddr string   `json:"raft_addr"`
	HTTPAddr string   `json:"http_addr"`
	Voter    bool     `json:"voter"`
	Leader   bool     `json:"leader"`
	Version  string   `json:"version"`
	MaxLevel op.Level `json:"max_feature_level"`
	// Reachable is the leader's finding in Members, and gossip's in Status.
	Reachable bool `json:"reachable"`
	// AppliedIndex and Lag, in entries, are as last reported to the leader. Only it knows them.
	AppliedIndex uint64 `json:"applied_index,omitempty"`
	Lag          uint64 `json:"lag,omitempty"`
}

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
		status.Leader = n.nameOf(leader)
	}
	if term := n.term.Load(); term != nil {
		status.Members = n.describe(term.view())
	} else {
		status.Members = n.localMembers()
	}
	return status
}

// Members asks the leader for the members, in order of name.
func (n *Node) Members(ctx context.Context) ([]Member, error) {
	ctx, cancel := context.WithTimeout(ctx, n.cfg.CommitWait)
	defer cancel()
	resp, err := n.askLeader(ctx, request{Verb: verbMembers})
	if err != nil {
		return nil, ErrUnavailable
	}
	return resp.Members, nil
}

// RemoveMember takes a node, given by name or Raft ID, out of the cluster for good.
func (n *Node) RemoveMember(ctx context.Context, name string) error {
	_, err := n.askLeader(ctx, request{Verb: verbRemove, Member: name})
	return err
}

// TransferLeader passes leadership to the named voter, or to any other if name is empty.
func (n *Node) TransferLeader(ctx context.Context, name string) error {
	if _, err := n.askLeader(ctx, request{Verb: verbTransfer, Member: name}); err != nil {
		return err
	}
	if err := n.catchUp(ctx); err != nil { // once a read succeeds, the new leader is at work
		return err
	}
	if wanted, _ := n.view().Find(name); wanted.ID != 0 && wanted.ID != n.raft.Leader() {
		return fmt.Errorf("%w: %s did not win the election", ErrRefused, name)
	}
	return nil
}

// view is the members as Raft and the local replica know them.
func (n *Node) view() membership.View {
	view := membership.View{Self: n.origin.Node, Level: n.replica.Level()}
	for _, server := range n.raft.Servers() {
		record := n.recordOf(server.ID)
		view.Members = append(view.Members, membership.Member{
			ID: server.ID, Name: n.nameOf(server.ID), Voter: server.Voter,
			Introduced: record.Session != 0, Replica: record.Replica, Down: record.Down, MaxLevel: record.Level,
		})
	}
	return view
}

// localMembers lists the members without the leader's help, by what gossip says.
func (n *Node) localMembers() []Member {
	view, alive := n.view(), append(n.gossip.Alive(), n.origin.Node)
	for i, m := range view.Members {
		view.Members[i].Reachable = slices.Contains(alive, m.ID)
	}
	return n.describe(view)
}

// describe lists the members of a view, in order of name.
func (n *Node) describe(view membership.View) []Member {
	leader := n.raft.Leader()
	self, _ := view.Member(view.Self)
	members := []Member{}
	for _, m := range view.Members {
		card, _ := n.directory.Lookup(m.ID)
		members = append(members, Member{
			Name: m.Name, RaftID: m.ID.String(), RaftAddr: card.Raft, HTTPAddr: card.HTTP,
			Voter: m.Voter, Leader: m.ID == leader, Version: n.recordOf(m.ID).Version, MaxLevel: m.MaxLevel,
			Reachable: m.Reachable, AppliedIndex: m.Applied, Lag: self.Applied - min(self.Applied, m.Applied),
		})
	}
	slices.SortFunc(members, func(a, b Member) int { return cmp.Compare(a.Name, b.Name) })
	return members
}

// recordOf returns what the local replica knows of a node, which may be nothing.
func (n *Node) recordOf(id fsm.NodeID) fsm.Node { return n.replica.node(id) }

// nameOf returns the best name known for a node: its ID, at worst.
func (n *Node) nameOf(id fsm.NodeID) string {
	card, _ := n.directory.Lookup(id)
	return cmp.Or(card.Name, n.recordOf(id).Name, id.String())
}
