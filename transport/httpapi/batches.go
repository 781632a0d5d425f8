package httpapi

import (
	"trivet/fsm/jobs"
	"trivet/transport/apijson"
)

var callbackStateNames = []string{
	jobs.NotReached: "waiting", jobs.CallbackEnqueued: "enqueued", jobs.CallbackAcknowledged: "done", jobs.PassedWithoutCallback: "none",
}

func describeCallback(m jobs.Milestone) apijson.Callback {
	if m.State == jobs.NotReached && m.Callback == "" {
		m.State = jobs.PassedWithoutCallback
	}
	return apijson.Callback{State: callbackStateNames[m.State], Children: m.Children}
}

func (v view) batch(b *jobs.Batch) apijson.Batch {
	var death *apijson.Callback
	if b.Death != (jobs.Milestone{}) {
		death = new(describeCallback(b.Death))
	}
	return apijson.Batch{
		ID: b.ID, Parent: b.Parent, Description: b.Description, CreatedAt: b.CreatedAt.Time(), ExpiresAt: v.Jobs.BatchExpiry(b).Time(),
		Committed: b.Committed, Total: b.Total, Pending: b.Pending, Failed: b.Failed,
		Complete: describeCallback(b.Stages[jobs.Complete]), Success: describeCallback(b.Stages[jobs.Success]), Death: death,
	}
}

func listBatches(r *request) (apijson.Page[apijson.Batch], error) {
	p, names := r.pagingByName()
	wanted := r.choice("state", "unfinished", "finished")
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.Batch]{}, err
	}
	return listing[*jobs.Batch, apijson.Batch]{
		all: state.Jobs.Batches(names), total: state.Jobs.BatchCount(),
		picks:    func(b *jobs.Batch) bool { return wanted == "" || b.Finished() == (wanted == "finished") },
		position: func(b *jobs.Batch) string { return b.ID },
		show:     state.batch,
	}.page(p), nil
}

func getBatch(r *request) (apijson.Batch, error) {
	id := r.name("bid")
	state, err := r.read()
	if err != nil {
		return apijson.Batch{}, err
	}
	b, found := state.Jobs.Batch(id)
	if !found {
		return apijson.Batch{}, jobs.ErrNoBatch
	}
	return state.batch(b), nil
}
