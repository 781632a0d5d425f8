package capacity

import (
	"context"
	"log/slog"
	"runtime"
	"runtime/metrics"
	"sync/atomic"
	"time"

	"trivet/cluster/wake"
)

const (
	checkPeriod = 250 * time.Millisecond
	// After a measurement that costs processor time, the next waits this many times as long.
	restFactor = 10
	// checksPerBudget is how often memory is checked while a burst fills the whole budget.
	checksPerBudget = 32
)

// Memory compares the process's live heap with a budget.
type Memory struct {
	budget uint64
	logger *slog.Logger

	over      atomic.Bool
	unchecked atomic.Uint64 // bytes applied since the last check
	burst     wake.Signal
}

// NewMemory returns a Memory that needs Watch to run. A budget of 0 is never exceeded.
func NewMemory(budget uint64, logger *slog.Logger) *Memory {
	return &Memory{budget: budget, logger: logger, burst: wake.NewSignal()}
}

// Over reports whether the live heap was over the budget at the last check.
func (m *Memory) Over() bool { return m.over.Load() }

// Applied counts an entry of the log, so that a burst is checked before the next period.
func (m *Memory) Applied(bytes int) {
	if m.budget > 0 && m.unchecked.Add(uint64(bytes)) > m.budget/checksPerBudget {
		m.burst.Send()
	}
}

// Watch checks the heap until ctx ends. Only a collection can tell what is live, so near the
// budget it forces some, for a tenth of the time at most. In between it reads the result of the
// collections that the runtime starts by itself.
func (m *Memory) Watch(ctx context.Context) {
	if m.budget == 0 {
		return
	}
	for rested := time.Now(); ; {
		select {
		case <-m.burst:
		case <-time.After(wake.UntilTick(checkPeriod)):
		case <-ctx.Done():
			return
		}
		m.unchecked.Store(0)
		if heapBytes("/memory/classes/heap/objects:bytes") <= m.budget {
			m.setOver(false) // even with its garbage
			continue
		}
		if began := time.Now(); began.After(rested) {
			runtime.GC()
			rested = time.Now().Add(restFactor * time.Since(began))
		}
		m.setOver(heapBytes("/gc/heap/live:bytes") > m.budget)
	}
}

func (m *Memory) setOver(over bool) {
	was := m.over.Swap(over)
	switch {
	case over:
		m.logger.Warn("over the memory budget; refusing commands that add data", "budget_bytes", m.budget)
	case was:
		m.logger.Info("within the memory budget again")
	}
}

func heapBytes(metric string) uint64 {
	sample := []metrics.Sample{{Name: metric}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}
