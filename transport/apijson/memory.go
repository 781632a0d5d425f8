package apijson

// Memory says what a node's memory is used for.
type Memory struct {
	HeapBytes   uint64       `json:"heap_bytes"`   // live at the last collection; the budget is held against it
	BudgetBytes uint64       `json:"budget_bytes"` // 0 for none
	Kinds       []MemoryKind `json:"kinds"`        // largest first
}

// MemoryKind is one kind of replicated state.
type MemoryKind struct {
	Kind  string `json:"kind"`
	Count int    `json:"count"`
	Bytes int64  `json:"bytes"` // an estimate
}

// Retention says when the cluster deletes things by itself. In a request, a nil field stays as it is.
type Retention struct {
	IdleCountersMS    *int64 `json:"idle_counters_ms,omitempty"`    // 0 for never
	FinishedBatchesMS *int64 `json:"finished_batches_ms,omitempty"` // 0 for when any batch expires

	// The limits of the history of ended jobs. Any 0 keeps none.
	HistoryJobs  *int64 `json:"history_jobs,omitempty"`
	HistoryBytes *int64 `json:"history_bytes,omitempty"`
	HistoryMS    *int64 `json:"history_ms,omitempty"`
	HistoryArgs  *bool  `json:"history_args,omitempty"` // keep args and custom
}
