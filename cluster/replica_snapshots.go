package cluster

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"trivet/cluster/capacity"
	"trivet/cluster/consensus"
	"trivet/cluster/wake"
	"trivet/fsm"
)

const (
	snapshotCheckPeriod = 250 * time.Millisecond
	snapshotRetry       = 5 * time.Second
	// overdueProgress is how far the log may grow while the node waits for another's snapshot to end.
	overdueProgress = 1.5
)

// compactLog takes snapshots. Raft would count only entries, and ours differ in size a millionfold.
// A snapshot slows its node, so the members take turns.
func (n *Node) compactLog(ctx context.Context) {
	disk, draw := n.room.disk, rand.Float64()
	var emptiedAt *capacity.Growth // when the log was last left without any large entry
	for wake.Sleep(ctx, wake.UntilTick(snapshotCheckPeriod)) {
		space, _ := disk.Space()
		short, log, total := disk.Short(), disk.SinceSnapshot(), disk.Total()
		rule := capacity.NewSnapshotRule(int64(min(n.cfg.SnapshotEntries, math.MaxInt64)), n.store.Snapshots.LatestBytes(), space, short)
		progress := rule.Progress(log)
		// What earlier snapshots kept behind them may be all that makes the disk short.
		keepsOldLog := short && (emptiedAt == nil || total.Bytes-emptiedAt.Bytes >= rule.Due.Bytes)
		waitsItsTurn := progress < overdueProgress && n.room.ofCluster.Load().Snapshotting
		if !keepsOldLog && (progress < n.snapshotStartingPoint(draw) || waitsItsTurn) {
			continue
		}
		err := disk.CheckSnapshot()
		padded := err == nil && keepsOldLog && n.padLog(ctx)
		if err == nil {
			err = n.snapshot(ctx, rule.TrailingEntries(log))
		}
		switch {
		case errors.Is(err, consensus.ErrInstalling) || ctx.Err() != nil:
		case err != nil:
			n.logger.Warn("cannot take a snapshot; the log grows until one succeeds", "error", err)
			n.awaitSnapshotRetry(ctx)
		case padded:
			emptiedAt = &total
		case keepsOldLog:
			n.awaitSnapshotRetry(ctx) // there is no leader
		}
		draw = rand.Float64()
	}
}

// padLog appends as many tiny entries as must stay behind a snapshot, so that all earlier ones can be dropped.
// A cluster that refuses data may get no other entries to push those out. It reports whether it succeeded.
func (n *Node) padLog(ctx context.Context) bool {
	for range consensus.MinTrailingEntries {
		if _, err := Do(ctx, n, &fsm.Introduce{}); err != nil { // of no node, so it changes nothing
			return false
		}
	}
	return true
}

func (n *Node) snapshotStartingPoint(draw float64) float64 {
	voters := n.raft.Voters()
	return capacity.StartingPoint(max(slices.Index(voters, n.origin.Node), 0), len(voters), draw)
}

// awaitSnapshotRetry waits less if the log is growing into the disk's reserve.
func (n *Node) awaitSnapshotRetry(ctx context.Context) {
	space, _ := n.room.disk.Space()
	retryAt, failedAt := time.Now().Add(snapshotRetry), n.room.disk.Total().Bytes
	for time.Now().Before(retryAt) && n.room.disk.Total().Bytes-failedAt < space.Reserve()/8 {
		if !wake.Sleep(ctx, snapshotCheckPeriod) {
			return
		}
	}
}

func (n *Node) snapshot(ctx context.Context, trailing uint64) error {
	n.room.snapshotting.Store(true)
	defer n.room.snapshotting.Store(false)
	began, applied, index := time.Now(), n.room.disk.Total(), n.replica.Applied()
	if err := n.raft.Snapshot(ctx, trailing); err != nil && !errors.Is(err, consensus.ErrNothingNew) {
		return err
	}
	bytes := n.store.Snapshots.LatestBytes()
	n.room.disk.Snapshotted(bytes, applied)
	n.logger.Debug("took a snapshot", "index", index, "bytes", bytes, "took", time.Since(began))
	return nil
}
