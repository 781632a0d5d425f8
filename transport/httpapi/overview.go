package httpapi

import (
	"time"

	"trivet/fsm/jobs"
)

const defaultHistoryDays = 30

// Overview counts what a node's replica holds.
type Overview struct {
	Now  time.Time `json:"now"`
	Jobs struct {
		Processed uint64 `json:"processed"`
		Failed    uint64 `json:"failed"`
		Enqueued  int    `json:"enqueued"`
		Busy      int    `json:"busy"`
		Scheduled int    `json:"scheduled"`
		Retries   int    `json:"retries"`
		Dead      int    `json:"dead"`
		Queues    int    `json:"queues"`
		Workers   int    `json:"workers"`
	} `json:"jobs"`
	Locks struct {
		Keys    int `json:"keys"`
		Holders int `json:"holders"`
		Waiters int `json:"waiters"`
	} `json:"locks"`
	Values struct {
		Keys     int `json:"keys"`
		Counters int `json:"counters"`
		Lists    int `json:"lists"`
		Barriers int `json:"barriers"`
	} `json:"values"`
	Schedules struct {
		Planned   int `json:"planned"`
		Triggered int `json:"triggered"`
		Executed  int `json:"executed"`
		Failed    int `json:"failed"`
		Rules     int `json:"rules"`
	} `json:"schedules"`
}

// overview needs no quorum, since it is wanted most when there is none.
func overview(r *request) (o Overview, err error) {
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

// History counts the outcomes of jobs by day, oldest first.
type History struct {
	Days []Day `json:"days"`
}

// Day is the outcomes of one day in UTC.
type Day struct {
	Date      string `json:"date"`
	Processed uint64 `json:"processed"`
	Failed    uint64 `json:"failed"`
}

func history(r *request) (h History, err error) {
	days := r.count("days", defaultHistoryDays, jobs.HistoryDays)
	state, err := r.peek()
	if err != nil {
		return h, err
	}
	for _, day := range state.Jobs.History(state.now.Wall, days) {
		h.Days = append(h.Days, Day{day.Start.Time().Format(time.DateOnly), day.Processed, day.Failed})
	}
	return h, nil
}
