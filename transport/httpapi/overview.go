package httpapi

import (
	"time"

	"trivet/fsm/jobs"
	"trivet/transport/apijson"
)

const defaultHistoryDays = 30

// overview needs no quorum, since it is wanted most when there is none.
func overview(r *request) (o apijson.Overview, err error) {
	state, err := r.peek()
	if err != nil {
		return o, err
	}
	o.Now = state.now.Wall.Time()

	j, totals := state.Jobs, state.Jobs.Counters()
	o.Jobs.Processed, o.Jobs.Failed = totals.Processed, totals.Failed
	o.Jobs.Busy, o.Jobs.Queues, o.Jobs.Workers = j.Working(), j.QueueCount(), j.WorkerCount()
	o.Jobs.Scheduled, o.Jobs.Retries, o.Jobs.Dead = j.Size(jobs.Scheduled), j.Size(jobs.Retries), j.Size(jobs.Dead)
	for queue := range j.Queues() {
		o.Jobs.Enqueued += queue.Size
	}

	l := state.Locks.Counts()
	o.Locks.Keys, o.Locks.Holders, o.Locks.Waiters = l.Keys-l.IdleKeys, l.Holders, l.Waiters

	v := state.Values.Counts()
	o.Values.Keys, o.Values.Counters, o.Values.Lists, o.Values.Barriers = v.Values, v.Counters, v.Lists, v.Barriers

	s := state.Schedule.Counts()
	o.Schedules.Planned, o.Schedules.Triggered, o.Schedules.Rules = s.Planned, s.Triggered, s.Rules
	o.Schedules.Executed, o.Schedules.Failed = s.Executed, s.Failed
	return o, nil
}

func history(r *request) (h apijson.History, err error) {
	days := r.count("days", defaultHistoryDays, jobs.HistoryDays)
	state, err := r.peek()
	if err != nil {
		return h, err
	}
	for _, day := range state.Jobs.History(state.now.Wall, days) {
		h.Days = append(h.Days, apijson.Day{Date: day.Start.Time().Format(time.DateOnly), Processed: day.Processed, Failed: day.Failed})
	}
	return h, nil
}
