package server

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	// minHeadroom spares a small heap a collection for every few hundred commands.
	minHeadroom = 32 << 20
	// leanPercent of headroom is enough for a large heap, most of which is long-lived state.
	leanPercent = 40
	// maxPercent limits how far a heap that is growing fast overshoots before the next look.
	maxPercent = 400
	pacePeriod = 250 * time.Millisecond
)

// limitMemory has the collector work harder near the budget. The limit is 1.5 times
// the budget, since a node at its limit would do nothing but collect.
func limitMemory(budget uint64) {
	const runtimeBytes = 64 << 20
	if budget > 0 && os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(int64(budget + budget/2 + runtimeBytes))
	}
}

// paceCollector fits the collector's headroom to the live heap, unless GOGC is set.
func paceCollector(ctx context.Context) error {
	if os.Getenv("GOGC") != "" {
		return nil
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for current, ticks := 0, time.Tick(pacePeriod); ; {
		select {
		case <-ticks:
		case <-ctx.Done():
			return nil
		}
		metrics.Read(live)
		if percent := headroomPercent(live[0].Value.Uint64()); percent != current {
			current = percent
			debug.SetGCPercent(percent)
		}
	}
}

func headroomPercent(liveBytes uint64) int {
	return int(min(max(100*minHeadroom/max(liveBytes, 1), leanPercent), maxPercent))
}
