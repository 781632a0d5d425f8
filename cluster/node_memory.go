package cluster

import (
	"context"
	"runtime"
	"runtime/metrics"
	"time"

	"trivet/cluster/wake"
)

const memoryCheckPeriod = 250 * time.Millisecond

// watchMemory compares the live heap with the budget. Only a collection can tell
// what is live, so near the budget it runs some, for a tenth of the time at most.
func (n *Node) watchMemory(ctx context.Context) {
	const collectorShare = 10
	if n.cfg.MemoryBudget == 0 {
		return
	}
	for rest := memoryCheckPeriod; wake.Sleep(ctx, rest); {
		rest = memoryCheckPeriod
		over := heapBytes("/memory/classes/heap/objects:bytes") > n.cfg.MemoryBudget
		if over {
			began := time.Now()
			runtime.GC()
			rest = max(rest, collectorShare*time.Since(began))
			over = heapBytes("/gc/heap/live:bytes") > n.cfg.MemoryBudget
		}
		was := n.overBudget.Swap(over)
		switch {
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
