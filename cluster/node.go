package cluster

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"trivet/cluster/peer"
	"trivet/cluster/store"
	"trivet/fsm"
)

// Node is this process's member of the cluster.
type Node struct {
	cfg       Config
	logger    *slog.Logger
	logFilter logFilter
	origin    fsm.Origin
	started   time.Time
	closers   []func() error
	failure   chan error // the first reason to stop

	store     *store.Store
	directory *peer.Directory
	network   *peer.Network
	gossip    *peer.Gossip
	transport *transport
	raft      *raft.Raft

	replica    *replica
	outbox     *outbox
	reads      readRequests
	audience   audience
	contact    leaderContact
	pledge     pledge
	leaderWork []func(*Term)

	term        atomic.Pointer[Term] // nil unless this node leads
	termChanged broadcast

	introduced atomic.Bool // this incarnation's first command has been applied here
	caughtUp   atomic.Bool // and the node has been ready since
	retiring   atomic.Bool
	leaving    atomic.Bool
	overBudget atomic.Bool

	identityMu sync.Mutex
	identity   store.Identity
}

// Run takes part in the cluster until ctx ends, or until the node must stop. In
// that case Raft may be stuck on a dead disk, so the caller should exit.
func (n *Node) Run(ctx context.Context) error {
	n.store.Log.SetFaultHandler(func(err error) { n.halt(n.aboutDataDir(err)) })
	// With other voters, nothing commits without the reply of one, which the transport holds back until the sync.
	n.store.Log.SetOverlap(func() bool { return n.raft.State() == raft.Leader && len(n.voters()) > 1 })
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var loops sync.WaitGroup
	for _, loop := range []func(context.Context){
		n.servePeers, n.transport.vet, n.meetPeers, n.keepMembership, n.followLeaders,
		n.outbox.expire, n.compactLog, n.watchDisk, n.watchMemory,
	} {
		loops.Go(func() { loop(ctx) })
	}

	var failure error
	select {
	case <-ctx.Done():
	case failure = <-n.failure:
	}
	n.logFilter.mute()
	cancel()
	n.outbox.close()
	_ = n.transport.Close()
	stopped := make(chan error, 1)
	go func() {
		err := n.raft.Shutdown().Error()
		loops.Wait()
		if err == nil {
			err = n.release()
		}
		stopped <- err
	}()

	patience := n.cfg.DiskTimeout
	if failure != nil {
		patience = n.cfg.ElectionTimeout
	}
	select {
	case err := <-stopped:
		if failure == nil {
			return err
		}
	case <-time.After(patience):
	}
	return failure
}

// fail makes Run return err.
func (n *Node) fail(err error) {
	select {
	case n.failure <- err:
	default:
	}
}

// halt is fail for one of Raft's goroutines, which must do nothing more.
func (n *Node) halt(err error) {
	n.fail(err)
	select {}
}

func (n *Node) servePeers(ctx context.Context) {
	n.network.Serve(ctx, map[peer.Service]peer.Handler{
		peer.Raft:    n.transport.stream.Handle,
		peer.Forward: n.serveFollower,
		peer.Request: n.serveRequest,
	})
}

// Retire turns the node unready and moves leadership away, once the leader's
// work has finished or ctx has ended. The node goes on serving its clients.
func (n *Node) Retire(ctx context.Context) {
	n.retiring.Store(true)
	if term := n.term.Load(); term != nil {
		if err := term.handOver(ctx, 0); err != nil && len(n.voters()) > 1 {
			n.logger.Warn("cannot hand over leadership", "error", err)
		}
	}
}

// Leave commits what was posted, and then this incarnation's death, so that
// nobody waits behind its clients. The node stays a member.
func (n *Node) Leave(ctx context.Context) {
	n.leaving.Store(true)
	// What was posted may yet bring an item to a client that has gone, and so one more post.
	if n.flush(ctx) != nil || n.contact.check() != nil {
		return // whoever leads next will notice the silence
	}
	if _, err := Do(ctx, n, &fsm.DeclareDead{Origin: n.origin}); err != nil {
		n.logger.Debug("left without a goodbye", "error", err)
	}
}

func (n *Node) introduction() *fsm.Introduce {
	return &fsm.Introduce{Node: n.origin.Node, Profile: fsm.Profile{
		Name: n.cfg.Name, Version: n.cfg.Version, Level: n.cfg.MaxLevel, Replica: n.cfg.Replica,
	}}
}

func (n *Node) currentIdentity() store.Identity {
	n.identityMu.Lock()
	defer n.identityMu.Unlock()
	return n.identity
}

func (n *Node) updateIdentity(change func(*store.Identity)) error {
	n.identityMu.Lock()
	defer n.identityMu.Unlock()
	change(&n.identity)
	return n.store.SetIdentity(n.identity)
}

// servers returns Raft's latest configuration, committed or not.
func (n *Node) servers() []raft.Server {
	return n.raft.GetConfiguration().Configuration().Servers
}

func (n *Node) voters() []fsm.NodeID {
	var ids []fsm.NodeID
	for _, server := range n.servers() {
		if server.Suffrage == raft.Voter {
			ids = append(ids, peer.NodeID(server.ID))
		}
	}
	return ids
}

func (n *Node) isMember(id fsm.NodeID) bool {
	for _, server := range n.servers() {
		if peer.NodeID(server.ID) == id {
			return true
		}
	}
	return false
}

func (n *Node) leaderID() fsm.NodeID {
	_, id := n.raft.LeaderWithID()
	return peer.NodeID(id)
}

// majority reports whether test holds for more than half of ids.
func majority(ids []fsm.NodeID, test func(fsm.NodeID) bool) bool {
	count := 0
	for _, id := range ids {
		if test(id) {
			count++
		}
	}
	return 2*count > len(ids)
}
