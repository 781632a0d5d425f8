// Package consensus adapts hashicorp/raft to trivet, and works around its faults.
// The rest of a running node sees node IDs and entries, and no type of that library.
//
// Invariants:
//   - An entry commits only once it is synced on a majority of voters, though a leader
//     syncs while its followers do. log.go has the whole rule.
//   - A read index covers every entry that any node may have committed, though a follower
//     can do that before its leader. early.go says when.
//   - A read index is confirmed by a majority of voters, after it was asked for.
//   - Raft knows members by ID alone; package peer finds their addresses.
//   - Where the library would be stuck for good, the node fails and says so.
package consensus

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"trivet/cluster/peer"
	"trivet/cluster/store"
	"trivet/cluster/wake"
	"trivet/fsm"
)

const (
	// MinTrailingEntries exceeds the uncommitted tail of any deposed leader, which
	// can then always be repaired from the log. One that reached a snapshot's index
	// would be sent that snapshot for ever: https://github.com/hashicorp/raft/issues/697.
	MinTrailingEntries = 16

	// idleAppend is Raft's own way to tell followers of a commit. It only backs up the notices.
	idleAppend = 250 * time.Millisecond
)

// ErrNothingNew means that no entry has been applied that a snapshot could add.
var ErrNothingNew = raft.ErrNothingNewToSnapshot

// Config is what Raft runs on.
type Config struct {
	Self     fsm.NodeID
	Founders []fsm.NodeID // if this node has agreed to found its cluster
	// Store needs a fault handler that does not return, before the node first leads.
	Store   *store.Store
	Network *peer.Network
	Replica Replica // already loaded from the store's snapshot

	ElectionTimeout time.Duration
	TrailingEntries uint64 // kept behind a snapshot, at most

	Logger *slog.Logger
	// Fail is told why the node must stop. It must not block.
	Fail func(error)
}

// Raft is one node's part in the consensus.
type Raft struct {
	self            fsm.NodeID
	electionTimeout time.Duration
	trailingEntries uint64
	network         *peer.Network
	replica         Replica
	fail            func(error)
	logger          *slog.Logger

	library   *raft.Raft
	log       *overlappingLog
	snapshots watchedSnapshots
	transport *transport
	leader    atomic.Pointer[Leader]      // nil unless this node acts as leader
	resigned  atomic.Pointer[resignation] // nil if it never has

	leaderHungUp, leaderSuspected wake.Signal
	suspicion                     atomic.Pointer[suspicion] // the latest, or nil
}

// Open starts Raft. The caller must serve [peer.Raft] with Handle and [peer.Feed] with HandleFeed, and call Run.
func Open(cfg Config) (*Raft, error) {
	if err := finishFounding(cfg); err != nil {
		return nil, err
	}
	r := &Raft{
		self: cfg.Self, electionTimeout: cfg.ElectionTimeout, trailingEntries: cfg.TrailingEntries,
		network: cfg.Network, replica: cfg.Replica, fail: cfg.Fail, logger: cfg.Logger,
		leaderHungUp: wake.NewSignal(), leaderSuspected: wake.NewSignal(),
	}
	r.log = &overlappingLog{
		Log: cfg.Store.Log, storeUnsynced: cfg.Store.Log.StoreUnsynced, leadsOtherVoters: r.leadsOtherVoters, leaderOf: r.leaderOf,
	}
	r.snapshots = watchedSnapshots{cfg.Store.Snapshots, wake.NewSignal()}
	settings := librarySettings(cfg)
	r.transport = newTransport(r, cfg.Network, settings.Logger)
	var err error
	r.library, err = raft.NewRaft(settings, &stateMachine{raft: r}, newOutlines(r.log), cfg.Store.Log, r.snapshots, r.transport)
	if err != nil {
		return nil, errors.Join(err, r.transport.Close())
	}
	return r, nil
}

func librarySettings(cfg Config) *raft.Config {
	settings := raft.DefaultConfig()
	settings.LocalID = serverID(cfg.Self)
	settings.Logger = raftLogger(cfg.Logger)
	settings.HeartbeatTimeout = cfg.ElectionTimeout
	settings.ElectionTimeout = cfg.ElectionTimeout
	settings.LeaderLeaseTimeout = cfg.ElectionTimeout
	settings.CommitTimeout = idleAppend
	settings.TrailingLogs = cfg.TrailingEntries
	settings.SnapshotThreshold = math.MaxUint64 // the caller decides when, and calls Snapshot
	settings.NoSnapshotRestoreOnStart = true    // the caller has done it, with better errors
	settings.ShutdownOnRemove = false
	settings.NoLegacyTelemetry = true
	return settings
}

// Handle is the [peer.Handler] for Raft's connections.
func (r *Raft) Handle(ctx context.Context, conn net.Conn, from peer.Card) {
	r.transport.stream.Handle(ctx, conn, from)
	r.hungUp(from.Node)
}

// Run passes the calls of other nodes to Raft, and looks after its disk, until ctx ends.
func (r *Raft) Run(ctx context.Context) {
	var loops sync.WaitGroup
	defer loops.Wait()
	loops.Go(func() { r.probeSlowDisk(ctx) })
	loops.Go(func() { r.repairSnapshots(ctx) })
	loops.Go(func() { r.watchHangUps(ctx) })
	loops.Go(func() { r.replaceSuspectedLeaders(ctx) })
	r.transport.filterCalls(ctx)
}

// Shutdown cuts the calls in progress and stops Raft. It hangs if the disk does.
func (r *Raft) Shutdown() error {
	_ = r.transport.Close() // it never fails
	return r.library.Shutdown().Error()
}

// Term returns the latest term that this node has seen.
func (r *Raft) Term() uint64 { return r.library.CurrentTerm() }

// CommitIndex returns the last index that this node knows to be committed.
func (r *Raft) CommitIndex() uint64 { return r.library.CommitIndex() }

// LastEntry returns the end of this node's log, committed or not, or its snapshot's position if that is later.
func (r *Raft) LastEntry() (term, index uint64) {
	stats := r.library.Stats() // the only place where Raft tells the term
	number := func(name string) uint64 {
		value, _ := strconv.ParseUint(stats[name], 10, 64)
		return value
	}
	if number("last_snapshot_index") > number("last_log_index") {
		return number("last_snapshot_term"), number("last_snapshot_index")
	}
	return number("last_log_term"), number("last_log_index")
}

// Leader returns the node that this one follows or is, or 0.
func (r *Raft) Leader() fsm.NodeID {
	_, id := r.library.LeaderWithID()
	return nodeID(id)
}

// Role returns leader, follower or candidate.
func (r *Raft) Role() string {
	state := r.library.State()
	if state == raft.Shutdown {
		state = raft.Follower
	}
	return strings.ToLower(state.String())
}

// WatchLeader signals each change of leader until stop is called.
func (r *Raft) WatchLeader() (changed wake.Signal, stop func()) {
	changed = wake.NewSignal()
	observer := raft.NewObserver(nil, false, func(o *raft.Observation) bool {
		if _, ok := o.Data.(raft.LeaderObservation); ok {
			changed.Send()
		}
		return false
	})
	r.library.RegisterObserver(observer)
	return changed, func() { r.library.DeregisterObserver(observer) }
}

// Snapshot stores the replica's state, and drops the log before it except for about trailing entries.
func (r *Raft) Snapshot(ctx context.Context, trailing uint64) error {
	settings := r.library.ReloadableConfig()
	settings.TrailingLogs = min(max(trailing, MinTrailingEntries), r.trailingEntries)
	if err := r.library.ReloadConfig(settings); err != nil {
		return err
	}
	err := await(ctx, r.library.Snapshot())
	if err != nil && strings.Contains(err.Error(), ErrInstalling.Error()) { // the library keeps only the text
		return ErrInstalling
	}
	return err
}

func (r *Raft) leadsOtherVoters() bool {
	return r.leader.Load() != nil && r.library.State() == raft.Leader && len(r.Voters()) > 1
}
