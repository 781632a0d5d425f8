package httpapi

import (
	"cmp"
	"runtime/metrics"
	"slices"
	"sync"
	"time"

	"trivet/fsm"
	"trivet/fsm/jobs"
	"trivet/fsm/values"
	"trivet/transport/apijson"
)

const (
	// scanRest is how many times its own duration the result of a scan is used for.
	scanRest = 20
	// maxRetention is far beyond any use, and within a time.Duration.
	maxRetention = 100 * 365 * 24 * time.Hour
)

// usageCache keeps dashboards that refresh from scanning a large state again and again.
type usageCache struct {
	mu    sync.Mutex
	kinds []apijson.MemoryKind
	until time.Time
}

func (c *usageCache) get(m *fsm.Machine) []apijson.MemoryKind {
	c.mu.Lock()
	defer c.mu.Unlock()
	began := time.Now()
	if began.Before(c.until) {
		return c.kinds
	}
	c.kinds = nil
	for _, usage := range slices.Concat(m.Jobs.Usage(), m.Locks.Usage(), m.Values.Usage(), m.Signals.Usage(), m.Schedule.Usage(), m.Access.Usage(), m.Cron.Usage()) {
		c.kinds = append(c.kinds, apijson.MemoryKind(usage))
	}
	slices.SortStableFunc(c.kinds, func(a, b apijson.MemoryKind) int { return cmp.Compare(b.Bytes, a.Bytes) })
	c.until = began.Add(scanRest * time.Since(began))
	return c.kinds
}

// memory needs no quorum, and describes the node that answers.
func (s *Server) memory(r *request) (apijson.Memory, error) {
	state, err := r.peek()
	if err != nil {
		return apijson.Memory{}, err
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	return apijson.Memory{HeapBytes: live[0].Value.Uint64(), BudgetBytes: s.cfg.MemoryBudget, Kinds: s.usage.get(state.Machine)}, nil
}

func getRetention(r *request) (apijson.Retention, error) {
	state, err := r.read()
	if err != nil {
		return apijson.Retention{}, err
	}
	limits := state.Jobs.HistoryLimits()
	return apijson.Retention{
		IdleCountersMS:    new(state.Values.CounterRetention().Milliseconds()),
		FinishedBatchesMS: new(state.Jobs.BatchRetention().Milliseconds()),
		HistoryJobs:       &limits.Jobs, HistoryBytes: &limits.Bytes, HistoryMS: new(limits.Age.Milliseconds()), HistoryArgs: &limits.KeepArgs,
	}, nil
}

func setRetention(r *request) (apijson.Outcome, error) {
	var wanted apijson.Retention
	r.body(&wanted)
	r.require(wanted != apijson.Retention{}, "give idle_counters_ms, finished_batches_ms or a limit of the history")
	var idle time.Duration
	if wanted.IdleCountersMS != nil {
		idle = r.milliseconds("idle_counters_ms", *wanted.IdleCountersMS, 0, maxRetention)
		// It deletes data at once, and a small number was probably meant as seconds.
		r.require(idle == 0 || idle >= time.Second, "idle_counters_ms must be 0 or at least 1000")
	}
	history := r.historyLimits(wanted)
	// Batches come first, since only their command can still be refused.
	if wanted.FinishedBatchesMS != nil {
		_, err := write(r, &jobs.SetBatchRetention{Finished: r.milliseconds("finished_batches_ms", *wanted.FinishedBatchesMS, 0, maxRetention)})
		r.fail(err)
	}
	if history != nil {
		_, err := write(r, history)
		r.fail(err)
	}
	if wanted.IdleCountersMS != nil {
		return done(write(r, &values.SetCounterRetention{Idle: idle}))
	}
	return done(wanted, r.check())
}

// historyLimits returns the command that changes those limits which a request gives, or nil if it gives none.
func (r *request) historyLimits(wanted apijson.Retention) *jobs.SetHistoryLimits {
	if wanted.HistoryJobs == nil && wanted.HistoryBytes == nil && wanted.HistoryMS == nil && wanted.HistoryArgs == nil {
		return nil
	}
	state, err := r.read()
	if err != nil {
		r.fail(err)
		return nil
	}
	old := state.Jobs.HistoryLimits()
	limits := jobs.HistoryLimits{
		Jobs: *cmp.Or(wanted.HistoryJobs, &old.Jobs), Bytes: *cmp.Or(wanted.HistoryBytes, &old.Bytes), KeepArgs: *cmp.Or(wanted.HistoryArgs, &old.KeepArgs),
		Age: r.milliseconds("history_ms", *cmp.Or(wanted.HistoryMS, new(old.Age.Milliseconds())), 0, maxRetention),
	}
	r.require(limits.Jobs >= 0 && limits.Bytes >= 0, "history_jobs and history_bytes must not be negative")
	r.require(limits.Age == 0 || limits.Age >= time.Second, "history_ms must be 0 or at least 1000")
	return &jobs.SetHistoryLimits{HistoryLimits: limits}
}
