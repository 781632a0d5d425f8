package cluster

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/hashicorp/raft"

	"trivet/cluster/peer"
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
	Name         string   `json:"node_id"`
	Role         string   `json:"role"` // leader, follower or candidate
	Leader       string   `json:"leader_id"`
	Cluster      string   `json:"cluster_id"`
	Term         uint64   `json:"term"`
	CommitIndex  uint64   `json:"commit_index"`
	AppliedIndex uint64   `json:"applied_index"`
	Level        op.Level `json:"feature_level"`
	Version      string   `json:"version"`
	Ready        bool     `json:"ready"`
	OverBudget   bool     `json:"over_memory_budget"`
	Members      []Member `json:"members"`
}

// Status answers with or without a quorum.
func (n *Node) Status() Status {
	status := Status{
		Name:         n.cfg.Name,
		Role:         strings.ToLower(raft.Follower.String()),
		Cluster:      n.directory.Self().Cluster,
		Term:         n.raft.CurrentTerm(),
		CommitIndex:  n.raft.CommitIndex(),
		AppliedIndex: n.replica.applied.Load(),
		Level:        op.Level(n.replica.level.Load()),
		Version:      n.cfg.Version,
		Ready:        n.Ready() == nil,
		OverBudget:   n.overBudget.Load(),
	}
	if state := n.raft.State(); state != raft.Shutdown {
		status.Role = strings.ToLower(state.String())
	}
	if leader := n.leaderID(); leader != 0 {
		status.Leader = n.nameOf(leader)
	}
	if term := n.term.Load(); term != nil {
		status.Members = term.members()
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
	if err := n.catchUp(ctx); err != nil { // after which the new leader is at work
		return err
	}
	if wanted, _ := n.findMember(name); wanted != 0 && wanted != n.leaderID() {
		return fmt.Errorf("%w: %s did not win the election", ErrRefused, name)
	}
	return nil
}

func (n *Node) localMembers() []Member {
	alive, leader := append(n.gossip.Alive(), n.origin.Node), n.leaderID()
	members := []Member{}
	for _, server := range n.servers() {
		id := peer.NodeID(server.ID)
		card, _ := n.directory.Lookup(id)
		node := n.recordOf(id)
		members = append(members, Member{
			Name: n.nameOf(id), RaftID: id.String(), RaftAddr: card.Raft, HTTPAddr: card.HTTP,
			Voter: server.Suffrage == raft.Voter, Leader: id == leader,
			Version: node.Version, MaxLevel: node.Level, Reachable: slices.Contains(alive, id),
		})
	}
	slices.SortFunc(members, func(a, b Member) int { return cmp.Compare(a.Name, b.Name) })
	return members
}

func (t *Term) members() []Member {
	members, applied := t.node.localMembers(), t.node.replica.applied.Load()
	for i := range members {
		member, id := &members[i], peer.NodeID(members[i].RaftID)
		member.Reachable, member.AppliedIndex = t.reachable(id), applied
		if id != t.node.origin.Node {
			report, _ := t.follower(id).lastReport()
			member.AppliedIndex, member.Lag = report.applied, applied-min(applied, report.applied)
		}
	}
	return members
}

// recordOf returns what the local replica knows of a node, which may be nothing.
func (n *Node) recordOf(id fsm.NodeID) (node fsm.Node) {
	n.Peek(func(m *fsm.Machine) { node, _ = m.Node(id) })
	return node
}

// nameOf returns the best name known for a node: its ID, at worst.
func (n *Node) nameOf(id fsm.NodeID) string {
	card, _ := n.directory.Lookup(id)
	node := n.recordOf(id)
	return cmp.Or(card.Name, node.Name, id.String())
}

func (n *Node) findMember(name string) (fsm.NodeID, error) {
	var found []fsm.NodeID
	for _, member := range n.localMembers() {
		if member.Name == name || member.RaftID == name {
			found = append(found, peer.NodeID(member.RaftID))
		}
	}
	switch len(found) {
	case 0:
		return 0, fmt.Errorf("%w: %s", ErrNoSuchMember, name)
	case 1:
		return found[0], nil
	default:
		return 0, fmt.Errorf("%w: %d members are named %s; give a Raft ID", ErrRefused, len(found), name)
	}
}

func (t *Term) remove(ctx context.Context, name string) error {
	n := t.node
	id, err := n.findMember(name)
	if err != nil {
		return err
	}
	rest := slices.DeleteFunc(n.voters(), func(voter fsm.NodeID) bool { return voter == id })
	if !t.onceHeard(ctx, func() bool { return majority(rest, t.reachable) }) {
		return fmt.Errorf("%w: without %s, no majority of the voters would be reachable", ErrRefused, name)
	}
	if id == n.origin.Node {
		// The next leader removes this node, so that the cluster is never without one.
		if err := t.handOver(ctx, 0); err != nil {
			return err
		}
		_, err := n.askLeader(ctx, request{Verb: verbRemove, Member: name})
		return err
	}
	if !t.takeTurn(ctx) {
		return ErrUnavailable
	}
	defer t.yieldTurn()
	n.logger.Info("removing a member", "node", name)
	return t.reconfigure(n.raft.RemoveServer(peer.ServerID(id), 0, 0))
}

func (t *Term) transferTo(ctx context.Context, name string) error {
	var to fsm.NodeID
	if name != "" {
		var err error
		if to, err = t.node.findMember(name); err != nil || to == t.node.origin.Node {
			return err
		}
	}
	able := func() bool {
		if to == 0 {
			return t.successor() != 0
		}
		return slices.Contains(t.node.voters(), to) && t.reachable(to)
	}
	if !t.onceHeard(ctx, able) {
		return fmt.Errorf("%w: leadership can pass only to another voter that is reachable", ErrRefused)
	}
	return t.handOver(ctx, to)
}
