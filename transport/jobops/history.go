package jobops

import (
	"context"
	"runtime/metrics"
	"time"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/jobs"
)

const shedCheckPeriod = 250 * time.Millisecond

// ShedHistory makes the history of ended jobs yield to other data, until ctx ends. Each time a collection
// finds three quarters of the node's memory budget in use it drops the older half, and over the budget all of it.
func ShedHistory(ctx context.Context, node *cluster.Node) {
	if node.Capacity().MemoryBudget == 0 {
		return
	}
	check := time.NewTicker(shedCheckPeriod)
	defer check.Stop()
	heap := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/cycles/total:gc-cycles"}}
	var actedInCycle uint64
	for {
		select {
		case <-ctx.Done():
			return
		case <-check.C:
		}
		metrics.Read(heap)
		capacity, live, cycle := node.Capacity(), heap[0].Value.Uint64(), heap[1].Value.Uint64()
		if !capacity.OverBudget && (live < capacity.MemoryBudget/4*3 || cycle == actedInCycle) || !hasHistory(node) {
			continue
		}
		actedInCycle = cycle
		_, _ = cluster.Do(ctx, node, &jobs.ClearHistory{OlderHalf: !capacity.OverBudget}) // the next check tries again
	}
}

func hasHistory(node *cluster.Node) (has bool) {
	node.Peek(func(m *fsm.Machine) { has = m.Jobs.HistorySize() > 0 })
	return has
}
