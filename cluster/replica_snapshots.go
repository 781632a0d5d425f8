package cluster

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"trivet/cluster/consensus"
	"trivet/cluster/wake"
)

const (
	snapshotCheckPeriod = 250 * time.Millisecond
	// minLogBytes of new entries, or as many as the last snapshot had, are worth another.
	minLogBytes = 64 << 20
	// trailingBytes bounds the log that is kept behind a snapshot.
	trailingBytes = 256 << 20
	snapshotRetry = 5 * time.Second
)

// logGrowth measures the log since the last snapshot.
type logGrowth struct {
	entries, bytes atomic.Uint64
	snapshotBytes  atomic.Int64
}

func (g *logGrowth) add(bytes int) {
	g.entries.Add(1)
	g.bytes.Add(uint64(bytes))
}

// compactLog takes snapshots. Raft would count only entries, and ours differ in size a millionfold.
func (n *Node) compactLog(ctx context.Context) {
	growth := &n.replica.growth
	for wake.Sleep(ctx, wake.UntilTick(snapshotCheckPeriod)) {
		entries, bytes := growth.entries.Load(), growth.bytes.Load()
		if entries < n.cfg.SnapshotEntries && bytes < uint64(max(minLogBytes, growth.snapshotBytes.Load())) {
			continue
		}
		err := n.snapshot(ctx, trailingBytes*entries/max(bytes, 1))
		if err != nil && !errors.Is(err, consensus.ErrNothingNew) && ctx.Err() == nil {
			n.logger.Warn("cannot take a snapshot; the log grows until one succeeds", "error", err)
			wake.Sleep(ctx, snapshotRetry)
			continue
		}
		growth.entries.Add(-entries)
		growth.bytes.Add(-bytes)
	}
}

func (n *Node) snapshot(ctx context.Context, trailing uint64) error {
	began := time.Now()
	if err := n.raft.Snapshot(ctx, trailing); err != nil {
		return err
	}
	latest, err := n.store.Snapshots.Latest()
	if latest != nil {
		n.replica.growth.snapshotBytes.Store(latest.Size)
		n.logger.Debug("took a snapshot", "index", latest.Index, "bytes", latest.Size, "took", time.Since(began))
	}
	return err
}
