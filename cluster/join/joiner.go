// Package join gets a node into its cluster and keeps it findable there. It founds
// a cluster or asks to be admitted to one, notices when the node has been removed,
// and keeps the members' addresses. Package membership makes the decisions.
//
// Invariants:
//   - The node's identity is on disk before the node acts on it.
//   - A new node is pledged to at most one founder at a time.
//   - A node that has been a member never joins by itself again.
package join

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"trivet/cluster/consensus"
	"trivet/cluster/peer"
	"trivet/cluster/rpc"
	"trivet/cluster/store"
	"trivet/fsm"
)

// Config is what a Joiner works with.
type Config struct {
	Seeds       []string      // gossip addresses of other nodes
	Expect      int           // how many new nodes found a cluster; 0 if this one never does
	RequestWait time.Duration // for the leader's answer to a request to join

	Store     *store.Store
	Directory *peer.Directory
	Gossip    *peer.Gossip
	Peers     *rpc.Endpoint
	Raft      *consensus.Raft

	Linked     func() bool // the node leads, or its leader answers it
	Introduced func() bool // its first command has been applied here, so its list of members is recent

	Logger *slog.Logger
	Fail   func(error) // is told why the node must stop
}

// Joiner owns a node's identity from its start on.
type Joiner struct {
	cfg     Config
	self    fsm.NodeID
	name    string
	started atomic.Pointer[time.Time] // nil until Run
	pledge  pledge

	identityMu sync.Mutex
	identity   store.Identity
}

// New returns the Joiner of the node that has this identity in its store.
func New(cfg Config, identity store.Identity) *Joiner {
	return &Joiner{cfg: cfg, self: identity.Node, name: cfg.Directory.Self().Name, identity: identity}
}

// Run works until ctx ends. The caller must serve the peer port meanwhile.
func (j *Joiner) Run(ctx context.Context) {
	now := time.Now()
	j.started.Store(&now)
	var loops sync.WaitGroup
	defer loops.Wait()
	loops.Go(func() { j.meetPeers(ctx) })
	loops.Go(func() { j.callMembers(ctx) })
	j.keepMembership(ctx)
}

// Describe says where this node stands, as every response to the asker does.
func (j *Joiner) Describe(asker peer.Card) rpc.Response {
	id := j.currentIdentity()
	resp := rpc.Response{Cluster: id.Cluster, Founders: id.Founders, Expect: j.cfg.Expect, Leaderless: j.cfg.Raft.Leader() == 0}
	if asker.Cluster != "" && asker.Cluster == id.Cluster {
		resp.Peers, _ = j.memberCards()
	}
	return resp
}

// running is how long ago Run began.
func (j *Joiner) running() time.Duration {
	if started := j.started.Load(); started != nil {
		return time.Since(*started)
	}
	return 0
}

func (j *Joiner) currentIdentity() store.Identity {
	j.identityMu.Lock()
	defer j.identityMu.Unlock()
	return j.identity
}

func (j *Joiner) updateIdentity(change func(*store.Identity)) error {
	j.identityMu.Lock()
	defer j.identityMu.Unlock()
	change(&j.identity)
	return j.cfg.Store.SetIdentity(j.identity)
}
