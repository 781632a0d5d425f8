package httpapi

import (
	"trivet/fsm/jobs"
	"trivet/transport/apijson"
)

var endings = map[jobs.Ending]besideJob{
	jobs.EndSucceeded: {state: "done", reason: "acknowledged"},
	jobs.EndDiscarded: {state: "discarded", reason: "no retry"},
	jobs.EndRejected:  {state: "discarded", reason: "policy"},
	jobs.EndExpired:   {state: "discarded", reason: "expired"},
	jobs.EndDeleted:   {state: "discarded", reason: "deleted"},
	jobs.EndCancelled: {state: "cancelled", reason: "cancelled"},
}

func withEnding(job apijson.Job, how jobs.Ending) apijson.Job {
	job.State, job.Reason = endings[how].state, endings[how].reason
	return job
}

func listHistory(r *request) (apijson.Page[apijson.Job], error) {
	var last jobs.Key
	picks, p := rowMatcher(r.search()), r.pagingFrom(&last)
	oldestFirst, wanted := r.choice("order", "asc", "desc") == "asc", r.choice("state", "done", "discarded", "cancelled")
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.Job]{}, err
	}
	all := state.Jobs.EndedBefore(last)
	if oldestFirst {
		all = state.Jobs.EndedAfter(last)
	}
	return listing[jobs.Ended, apijson.Job]{
		all: all, total: state.Jobs.HistorySize(),
		picks: func(e jobs.Ended) bool {
			ending := endings[e.How]
			return (wanted == "" || wanted == ending.state) && picks(e.Entry, ending)
		},
		position: func(e jobs.Ended) string { return positionOf(&e.Key) },
		show:     func(e jobs.Ended) apijson.Job { return withEnding(listedJob(e.Entry), e.How) },
	}.page(p), nil
}

func getEnded(r *request) (apijson.Job, error) {
	key := r.jobKey(r.PathValue("job"))
	state, err := r.read()
	if err != nil {
		return apijson.Job{}, err
	}
	ended, found := state.Jobs.FindEnded(key)
	job, err := r.wholeJob(ended.Entry, found)
	return withEnding(job, ended.How), err
}

func clearHistory(r *request) (apijson.Changed, error) {
	var selection apijson.Selection
	r.body(&selection)
	r.require(selection.All && selection.Ways() == 1, "the history can only be deleted whole: give all")
	if !selection.DryRun {
		return changed(write(r, &jobs.ClearHistory{}))
	}
	state, err := r.read()
	if err != nil {
		return apijson.Changed{}, err
	}
	return apijson.Changed{Count: state.Jobs.HistorySize()}, nil
}
