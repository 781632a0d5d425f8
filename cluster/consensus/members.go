package consensus

import (
	"slices"
	"strconv"

	"github.com/hashicorp/raft"

	"trivet/fsm"
)

// Server is a member as Raft knows it.
type Server struct {
	ID    fsm.NodeID
	Voter bool
}

// Servers returns the members in the latest configuration, committed or not.
func (r *Raft) Servers() []Server {
	var servers []Server
	for _, server := range r.configuration() {
		servers = append(servers, Server{nodeID(server.ID), server.Suffrage == raft.Voter})
	}
	return servers
}

// Voters returns those of Servers that vote.
func (r *Raft) Voters() []fsm.NodeID {
	var ids []fsm.NodeID
	for _, server := range r.configuration() {
		if server.Suffrage == raft.Voter {
			ids = append(ids, nodeID(server.ID))
		}
	}
	return ids
}

// HasCommittedVote reports whether this node is a voter, and no change of members is pending.
func (r *Raft) HasCommittedVote() bool {
	return slices.Contains(r.Voters(), r.self) && r.CommitIndex() >= r.log.lastChange.Load()
}

// IsMember reports whether id is among Servers.
func (r *Raft) IsMember(id fsm.NodeID) bool {
	return slices.ContainsFunc(r.configuration(), func(server raft.Server) bool { return nodeID(server.ID) == id })
}

func (r *Raft) configuration() []raft.Server {
	return r.library.GetConfiguration().Configuration().Servers
}

// serverID is a node's name within Raft.
func serverID(id fsm.NodeID) raft.ServerID { return raft.ServerID(id.String()) }

// serverAddress is the same text as serverID. Raft never learns a real address,
// so a node can move without a leader to commit the change.
func serverAddress(id fsm.NodeID) raft.ServerAddress { return raft.ServerAddress(id.String()) }

// nodeID reverses serverID and serverAddress. It returns 0 for an empty one.
func nodeID[T ~string](text T) fsm.NodeID {
	id, _ := strconv.ParseUint(string(text), 16, 64)
	return fsm.NodeID(id)
}
