package server

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"strings"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"

	"trivet/cmd/trivet/settings"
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

// memoryBudget is a size, or auto.
type memoryBudget struct {
	auto bool
	size settings.Size
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (b *memoryBudget) UnmarshalText(text []byte) error {
	*b = memoryBudget{auto: strings.EqualFold(strings.TrimSpace(string(text)), "auto")}
	if b.auto {
		return nil
	}
	return b.size.UnmarshalText(text)
}

func (b memoryBudget) String() string {
	if b.auto {
		return "auto"
	}
	return b.size.String()
}

// bytes returns the budget of a process that has so much memory available, or 0 for no budget.
//
// auto is meant to refuse only what the node could not survive. It leaves the collector the
// headroom of leanPercent, and a fixed amount for the program and the largest requests.
func (b memoryBudget) bytes(available uint64) uint64 {
	const fixedBytes = 128 << 20
	if !b.auto {
		return uint64(b.size)
	}
	return max((available-min(available, fixedBytes))/(100+leanPercent)*100, available/4)
}

// availableMemory returns the lower of the cgroup's limit and the machine's memory, or 0 if neither is known.
func availableMemory() (bytes uint64) {
	for _, provider := range []memlimit.Provider{memlimit.FromCgroup, memlimit.FromSystem} {
		if limit, err := provider(); err == nil && (bytes == 0 || limit < bytes) {
			bytes = limit
		}
	}
	return bytes
}

// limitMemory has the collector work harder near the budget, unless GOMEMLIMIT is set.
func limitMemory(budget, available uint64) {
	if budget > 0 && os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(int64(collectorLimit(budget, available)))
	}
}

// collectorLimit lies well above the budget, since a node at its limit would do nothing but
// collect. It stays below what is available, unless the budget leaves no room for that.
func collectorLimit(budget, available uint64) uint64 {
	const runtimeBytes, programBytes = 64 << 20, 32 << 20
	limit := budget + budget/2 + runtimeBytes
	if ceiling := available/10*9 - min(programBytes, available/2); ceiling > budget+budget/8 {
		return min(limit, ceiling)
	}
	return limit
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
