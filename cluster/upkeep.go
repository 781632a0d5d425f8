package cluster

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/metrics"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
)

const (
	upkeepPeriod = 250 * time.Millisecond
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
	for pause(ctx, untilRound(upkeepPeriod)) {
		entries, bytes := growth.entries.Load(), growth.bytes.Load()
		if entries < n.cfg.SnapshotEntries && bytes < uint64(max(minLogBytes, growth.snapshotBytes.Load())) {
			continue
		}
		err := n.snapshot(ctx, trailingBytes*entries/max(bytes, 1))
		if err != nil && !errors.Is(err, raft.ErrNothingNewToSnapshot) && ctx.Err() == nil {
			n.logger.Warn("cannot take a snapshot; the log grows until one succeeds", "error", err)
			pause(ctx, snapshotRetry)
			continue
		}
		growth.entries.Add(-entries)
		growth.bytes.Add(-bytes)
	}
}

func (n *Node) snapshot(ctx context.Context, trailing uint64) error {
	settings := n.raft.ReloadableConfig()
	settings.TrailingLogs = min(max(trailing, minTrailingEntries), n.cfg.TrailingEntries)
	if err := n.raft.ReloadConfig(settings); err != nil {
		return err
	}
	began := time.Now()
	if err := await(ctx, n.raft.Snapshot()); err != nil {
		return err
	}
	latest, err := n.store.Snapshots.Latest()
	if latest != nil {
		n.replica.growth.snapshotBytes.Store(latest.Size)
		n.logger.Debug("took a snapshot", "index", latest.Index, "bytes", latest.Size, "took", time.Since(began))
	}
	return err
}

// watchDisk stops a node whose disk hangs. As leader it would go on sending
// heartbeats, and nobody would replace it: https://github.com/hashicorp/raft/issues/503.
// It counts rounds and not time, so a process that was merely paused lives.
func (n *Node) watchDisk(ctx context.Context) {
	const rounds = 10
	var before uint64
	for stuck := 0; pause(ctx, n.cfg.DiskTimeout/rounds); {
		finished, busy := n.store.Log.Writes()
		if stuck++; !busy || finished != before {
			stuck, before = 0, finished
		}
		if stuck >= rounds {
			n.fail(n.aboutDataDir(fmt.Errorf("a write has hung for %v", n.cfg.DiskTimeout)))
		}
	}
}

// watchMemory compares the live heap with the budget. Only a collection can tell
// what is live, so near the budget it runs some, for a tenth of the time at most.
func (n *Node) watchMemory(ctx context.Context) {
	const collectorShare = 10
	if n.cfg.MemoryBudget == 0 {
		return
	}
	for rest := upkeepPeriod; pause(ctx, rest); {
		rest = upkeepPeriod
		over := heapBytes("/memory/classes/heap/objects:bytes") > n.cfg.MemoryBudget
		if over {
			began := time.Now()
			runtime.GC()
			rest = max(rest, collectorShare*time.Since(began))
			over = heapBytes("/gc/heap/live:bytes") > n.cfg.MemoryBudget
		}
		switch was := n.overBudget.Swap(over); {
		case over:
			n.logger.Warn("over the memory budget; refusing commands that add data", "budget_bytes", n.cfg.MemoryBudget)
		case was:
			n.logger.Info("within the memory budget again")
		}
	}
}

func heapBytes(metric string) uint64 {
	sample := []metrics.Sample{{Name: metric}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}
