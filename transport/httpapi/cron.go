package httpapi

import (
	"encoding/json"
	"time"

	"trivet/fsm/cron"
	"trivet/runners/cronspec"
	"trivet/transport/apijson"
)

func (v view) cronEntry(name string, stored cron.Entry) apijson.CronEntry {
	entry := apijson.CronEntry{
		NewCronEntry: apijson.NewCronEntry{
			Name: name, Schedule: stored.Schedule, TimeZone: stored.Zone, Missed: stored.Missed,
			GraceSeconds: int32(stored.Grace / time.Second), Rule: stored.Rule,
		},
		Ref: apijson.Ref(name), NextAt: timeOrNone(stored.Next.At), LastAt: timeOrNone(stored.Last), Note: stored.Note,
		Runs: stored.Runs, Skipped: stored.Skipped, Refused: stored.Refused,
	}
	if stored.Next.At == 0 {
		if schedule, err := cronspec.Parse(stored.Schedule, stored.Zone); err == nil {
			entry.NextAt = schedule.Upcoming(stored, v.now.Wall).At.Time()
		}
	}
	if stored.Rule == "" {
		job := stored.Job.Unpack()
		entry.Job = &apijson.CronJob{
			Type: job.Type, Queue: job.Queue, Args: json.RawMessage(job.Args), Retry: &job.Retry,
			ReserveFor: job.ReserveSeconds, Backtrace: job.Backtrace, Custom: json.RawMessage(job.Custom),
		}
	}
	return entry
}

func listCron(r *request) (apijson.Page[apijson.CronEntry], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.CronEntry]{}, err
	}
	return pageOfNames(p, state.Cron.Entries(names), state.Cron.Len(), state.cronEntry), nil
}

func getCron(r *request) (apijson.CronEntry, error) {
	name := r.name("name")
	state, err := r.read()
	if err != nil {
		return apijson.CronEntry{}, err
	}
	entry, found := state.Cron.Entry(name)
	if !found {
		return apijson.CronEntry{}, cron.ErrNoEntry
	}
	return state.cronEntry(name, entry), nil
}

func (s *Server) setCron(r *request) (apijson.Applied, error) {
	var given apijson.NewCronEntry
	r.body(&given)
	name := r.name("name")
	r.require(given.Name == "" || given.Name == name, "name differs from that in the path")
	given.Name = name
	return s.configure(r, apijson.Configuration{Cron: []apijson.NewCronEntry{given}})
}

func removeCron(r *request) (apijson.Outcome, error) {
	return done(write(r, &cron.Remove{Name: r.name("name")}))
}
