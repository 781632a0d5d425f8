package cluster

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"trivet/cluster/consensus"
	"trivet/cluster/join"
	"trivet/cluster/membership"
	"trivet/cluster/outbox"
	"trivet/cluster/peer"
	"trivet/cluster/rpc"
	"trivet/cluster/store"
	"trivet/cluster/wake"
	"trivet/fsm"
	"trivet/fsm/op"
)

// Node is this process's member of the cluster.
type Node struct {
	cfg       Config
	logger    *slog.Logger
	logFilter logFilter
	origin    fsm.Origin
	closers   []func() error

	failure     chan error // the first reason to stop
	failureWork []func()

	store     *store.Store
	directory *peer.Directory
	network   *peer.Network
	gossip    *peer.Gossip
	raft      *consensus.Raft
	peers     *rpc.Endpoint
	joiner    *join.Joiner
	roster    *roster

	replica    *replica
	outbox     *outbox.Outbox
	room       *capacityTracker
	reads      readRequests
	events     eventRouter
	contact    leaderContact
	leaderWork []func(*Term)

	term        atomic.Pointer[Term] // nil unless this node leads
	termChanged wake.Broadcast

	wasReady atomic.Bool // at some time since it started
	retiring atomic.Bool
	leaving  atomic.Bool
}

// Run takes part in the cluster until ctx ends, or until the node must stop. In
// that case Raft may be stuck on a dead disk, so the caller should exit.
func (n *Node) Run(ctx context.Context) error {
	n.store.Log.SetFaultHandler(func(err error) { n.halt(n.aboutDataDir(err)) })
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var loops sync.WaitGroup
	for _, loop := range []func(context.Context){
		n.servePeers, n.raft.Run, n.joiner.Run, n.followLeaders,
		n.outbox.Expire, n.ageResumeCache, n.compactLog, n.watchDisk, n.watchCapacity,
	} {
		loops.Go(func() { loop(ctx) })
	}

	var failure error
	select {
	case <-ctx.Done():
	case failure = <-n.failure:
		for _, do := range n.failureWork {
			do()
		}
	}
	n.logFilter.mute()
	cancel()
	n.outbox.Close()
	stopped := make(chan error, 1)
	go func() {
		err := n.raft.Shutdown()
		loops.Wait()
		if err == nil {
			err = n.release()
		}
		stopped <- err
	}()

	stopTimeout := n.cfg.DiskTimeout
	if failure != nil {
		stopTimeout = n.cfg.ElectionTimeout
	}
	select {
	case err := <-stopped:
		if failure == nil {
			return err
		}
	case <-time.After(stopTimeout):
	}
	return failure
}

// OnFailure has do run if the node must stop, before any command or read fails for that reason.
// It must be called before Run, and do must not block.
func (n *Node) OnFailure(do func()) { n.failureWork = append(n.failureWork, do) }

// fail makes Run return err.
func (n *Node) fail(err error) {
	select {
	case n.failure <- err:
	default:
	}
}

// halt is fail that never returns. It is for Raft's goroutines, which would carry on after an error.
func (n *Node) halt(err error) {
	n.fail(err)
	select {}
}

func (n *Node) servePeers(ctx context.Context) {
	n.network.Serve(ctx, map[peer.Service]peer.Handler{
		peer.Raft:    n.raft.Handle,
		peer.Feed:    n.raft.HandleFeed,
		peer.Forward: n.serveFollower,
		peer.Request: n.peers.Handle,
	})
}

// Retire turns the node unready and moves leadership away, once the leader's
// work has finished or ctx has ended. The node goes on serving its clients.
func (n *Node) Retire(ctx context.Context) {
	n.retiring.Store(true)
	if term := n.term.Load(); term != nil {
		if err := term.handOver(ctx, 0); err != nil && len(n.raft.Voters()) > 1 {
			n.logger.Warn("cannot hand over leadership", "error", err)
		}
	}
}

// Retiring reports whether Retire has been called.
func (n *Node) Retiring() bool { return n.retiring.Load() }

// ID returns the node's Raft ID.
func (n *Node) ID() fsm.NodeID { return n.origin.Node }

// Name returns the name under which the node shows in lists.
func (n *Node) Name() string { return n.cfg.Name }

// Level returns the feature level that this node's replica has reached. It takes no lock.
func (n *Node) Level() op.Level { return n.replica.Level() }

// Leave commits what was posted, and then this incarnation's death, so that
// nobody waits behind its clients. The node stays a member.
func (n *Node) Leave(ctx context.Context) {
	n.leaving.Store(true)
	// Flush first: a pending pop may need undoing.
	err := n.flush(ctx)
	linked, lag := n.contact.state()
	if err != nil || !linked || lag > membership.MaxLag {
		return // whoever leads next will notice the silence
	}
	if _, err := Do(ctx, n, &fsm.DeclareDead{Origin: n.origin}); err != nil {
		n.logger.Debug("cannot tell the cluster that this node stops", "error", err)
	}
}

func (n *Node) introduction() *fsm.Introduce {
	return &fsm.Introduce{Node: n.origin.Node, Profile: fsm.Profile{
		Name: n.cfg.Name, Version: n.cfg.Version, Level: n.cfg.MaxLevel, Replica: n.cfg.Replica,
	}}
}
