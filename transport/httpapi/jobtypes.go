package httpapi

import (
	"errors"
	"time"

	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/transport/apijson"
)

var errNoJobType = errors.New("no job of that type has ended an attempt")

func describeFigures(f jobs.Figures) apijson.Figures {
	return apijson.Figures{
		Processed: f.Processed, Failed: f.Failed,
		WaitP50MS: f.Waiting.Percentile(50).Milliseconds(), WaitP95MS: f.Waiting.Percentile(95).Milliseconds(),
		RunP50MS: f.Running.Percentile(50).Milliseconds(), RunP95MS: f.Running.Percentile(95).Milliseconds(),
	}
}

// jobType sums up a window. Without one the counts are totals, and the times are of the last day.
func (v view) jobType(t *jobs.JobType, window string) apijson.JobType {
	span := jobs.LastDay
	if window == "hour" {
		span = jobs.LastHour
	}
	var sum jobs.Figures
	for _, period := range t.Periods(span, v.now.Wall) {
		sum.Merge(period)
	}
	if window == "" {
		sum.Outcomes = t.Total().Outcomes
	}
	return apijson.JobType{Name: t.Name, Ref: apijson.Ref(t.Name), Figures: describeFigures(sum)}
}

func (v view) periods(t *jobs.JobType, span jobs.Span) (all []apijson.Period) {
	for _, period := range t.Periods(span, v.now.Wall) {
		all = append(all, apijson.Period{Start: period.Start.Time(), Figures: describeFigures(period)})
	}
	return all
}

func listJobTypes(r *request) (apijson.Page[apijson.JobType], error) {
	p, names := r.pagingByName()
	window := r.choice("window", "hour", "day")
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.JobType]{}, err
	}
	show := func(_ string, t *jobs.JobType) apijson.JobType { return state.jobType(t, window) }
	return pageOfNames(p, state.Jobs.JobTypes(names), state.Jobs.JobTypeCount(), show), nil
}

func getJobType(r *request) (apijson.JobType, error) {
	name, window := r.name("name"), r.choice("window", "hour", "day")
	state, err := r.read()
	if err != nil {
		return apijson.JobType{}, err
	}
	t, found := state.Jobs.JobType(name)
	if !found {
		return apijson.JobType{}, errNoJobType
	}
	described := state.jobType(t, window)
	described.Hour, described.Day = state.periods(t, jobs.LastHour), state.periods(t, jobs.LastDay)
	return described, nil
}

// activity needs no quorum, like the overview whose chart it fills in.
func activity(r *request) (a apijson.Activity, err error) {
	state, err := r.peek()
	if err != nil {
		return a, err
	}
	latest := state.now.Wall.Time().Truncate(time.Second)
	for ago := jobs.ActivitySeconds - 1; ago >= 0; ago-- {
		at := latest.Add(-time.Duration(ago) * time.Second)
		outcomes := state.Jobs.Activity(op.WallOf(at))
		a.Seconds = append(a.Seconds, apijson.Second{At: at, Processed: outcomes.Processed, Failed: outcomes.Failed})
	}
	return a, nil
}
