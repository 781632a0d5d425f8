package cluster

import (
	"cmp"
	"slices"

	"trivet/cluster/consensus"
	"trivet/cluster/membership"
	"trivet/cluster/peer"
	"trivet/fsm"
)

// roster puts together what Raft, the replica and gossip each know of the members.
type roster struct {
	self      fsm.NodeID
	raft      *consensus.Raft
	replica   *replica
	directory *peer.Directory
	gossip    *peer.Gossip
}

// view is the members as Raft and the local replica know them.
func (r *roster) view() membership.View {
	view := membership.View{Self: r.self, Level: r.replica.Level()}
	for _, server := range r.raft.Servers() {
		record := r.replica.node(server.ID)
		view.Members = append(view.Members, membership.Member{
			ID: server.ID, Name: r.nameOf(server.ID), Voter: server.Voter,
			Introduced: record.Session != 0, Replica: record.Replica, Down: record.Down, MaxLevel: record.Level,
		})
	}
	return view
}

// localMembers lists the members without the leader's help, by what gossip says.
func (r *roster) localMembers() []Member {
	view, alive := r.view(), append(r.gossip.Alive(), r.self)
	for i, m := range view.Members {
		view.Members[i].Reachable = slices.Contains(alive, m.ID)
	}
	return r.describe(view)
}

// describe lists the members of a view, in order of name.
func (r *roster) describe(view membership.View) []Member {
	leader := r.raft.Leader()
	self, _ := view.Member(view.Self)
	members := []Member{}
	for _, m := range view.Members {
		card, _ := r.directory.Lookup(m.ID)
		members = append(members, Member{
			Name: m.Name, RaftID: m.ID.String(), RaftAddr: card.Raft, HTTPAddr: card.HTTP,
			Voter: m.Voter, Leader: m.ID == leader, Version: r.replica.node(m.ID).Version, MaxLevel: m.MaxLevel,
			Reachable: m.Reachable, AppliedIndex: m.Applied, Lag: self.Applied - min(self.Applied, m.Applied),
		})
	}
	slices.SortFunc(members, func(a, b Member) int { return cmp.Compare(a.Name, b.Name) })
	return members
}

// nameOf returns the best name known for a node: its ID, at worst.
func (r *roster) nameOf(id fsm.NodeID) string {
	card, _ := r.directory.Lookup(id)
	return cmp.Or(card.Name, r.replica.node(id).Name, id.String())
}
