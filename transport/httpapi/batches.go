package httpapi

import (
	"time"

	"trivet/fsm/jobs"
)

// Batch describes a batch of jobs.
type Batch struct {
	ID          string    `json:"bid"`
	Parent      string    `json:"parent_bid,omitempty"`
	Description string    `json:"description"`
	CreatedAt   time.Time `json:"created_at"`
	ExpiresAt   time.Time `json:"expires_at"`
	Committed   bool      `json:"committed"`
	Total       int64     `json:"total"`
	Pending     int64     `json:"pending"`
	Failed      int64     `json:"failed"`
	Complete    Callback  `json:"complete"`
	Success     Callback  `json:"success"`
}

// Callback says how far a batch is with one of its callbacks.
type Callback struct {
	State    string `json:"state"`
	Children int64  `json:"waiting_children"`
}

var callbackStateNames = []string{
	jobs.NotReached: "waiting", jobs.CallbackEnqueued: "enqueued", jobs.CallbackAcknowledged: "done", jobs.PassedWithoutCallback: "none",
}

func describeCallback(m jobs.Milestone) Callback {
	if m.State == jobs.NotReached && m.Callback == "" {
		m.State = jobs.PassedWithoutCallback
	}
	return Callback{State: callbackStateNames[m.State], Children: m.Children}
}

func describeBatch(b *jobs.Batch) Batch {
	return Batch{
		ID: b.ID, Parent: b.Parent, Description: b.Description, CreatedAt: b.CreatedAt.Time(), ExpiresAt: b.ExpiresAt.Time(),
		Committed: b.Committed, Total: b.Total, Pending: b.Pending, Failed: b.Failed,
		Complete: describeCallback(b.Stages[jobs.Complete]), Success: describeCallback(b.Stages[jobs.Success]),
	}
}

func listBatches(r *request) (Page[Batch], error) {
	p, names := r.pagingByName()
	wanted := r.choice("state", "unfinished", "finished")
	state, err := r.read()
	if err != nil {
		return Page[Batch]{}, err
	}
	return listing[*jobs.Batch, Batch]{
		all: state.Jobs.Batches(names), total: state.Jobs.BatchCount(),
		picks:    func(b *jobs.Batch) bool { return wanted == "" || b.Finished() == (wanted == "finished") },
		position: func(b *jobs.Batch) string { return b.ID },
		show:     describeBatch,
	}.page(p), nil
}

func getBatch(r *request) (Batch, error) {
	id := r.name("bid")
	state, err := r.read()
	if err != nil {
		return Batch{}, err
	}
	b, found := state.Jobs.Batch(id)
	if !found {
		return Batch{}, jobs.ErrNoBatch
	}
	return describeBatch(b), nil
}
