package httpapi

import (
	"cmp"
	"encoding/json"
	"time"

	"trivet/fsm/cron"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
	"trivet/runners/cronspec"
	"trivet/transport/apijson"
)

func (v view) cronEntry(name string, stored cron.Entry) apijson.CronEntry {
	entry := apijson.CronEntry{
		NewCronEntry: apijson.NewCronEntry{
			Name: name, Schedule: stored.Schedule, TimeZone: stored.Zone, Missed: stored.Missed,
			GraceSeconds: int32(stored.Grace / time.Second), Rule: stored.Rule,
			Overlap: string(cmp.Or(stored.Overlap, "allow")), Retries: int64(stored.Retries), Backoff: durationOrNone(stored.Backoff), Timeout: durationOrNone(stored.Timeout),
		},
		Ref: apijson.Ref(name), NextAt: timeOrNone(v.nextOccurrence(stored)), LastAt: timeOrNone(stored.LastRun()), Note: stored.Note,
		Runs: stored.Runs, Skipped: stored.Skipped, Refused: stored.Refused,
		Paused: stored.Paused, Running: stored.Unfinished, Queued: len(stored.Queued),
		LastOutcome: stored.LastOutcome, LastSuccessAt: timeOrNone(stored.LastSuccess), FailedInARow: stored.FailedInARow,
	}
	if _, err := cronspec.Parse(stored.Schedule, stored.Zone); err != nil {
		entry.NextAt, entry.Note = time.Time{}, "this node cannot run it: "+err.Error()
	}
	for run := range v.Cron.Runs(name) {
		if stored.LastOutcome == cron.Failed && run.Outcome == cron.Failed {
			entry.LastError = run.Error
			break
		}
	}
	if stored.Rule == "" {
		job := stored.Job.Unpack()
		entry.Job = &apijson.CronJob{
			Type: job.Type, Queue: job.Queue, Args: json.RawMessage(job.Args), Retry: &job.Retry,
			ReserveFor: job.ReserveSeconds, Backtrace: job.Backtrace, Custom: json.RawMessage(job.Custom), Priority: job.Priority,
		}
	}
	return entry
}

func durationOrNone(d time.Duration) string {
	if d == 0 {
		return ""
	}
	return d.String()
}

// nextOccurrence returns 0 if there is none, as for a paused entry.
func (v view) nextOccurrence(entry cron.Entry) op.Wall {
	next := entry.Next.At
	if next == 0 {
		if schedule, err := cronspec.Parse(entry.Schedule, entry.Zone); err == nil {
			next = schedule.Upcoming(entry, v.now.Wall).At
		}
	}
	if next == op.Never {
		return 0
	}
	return next
}

// addCronRuns corrects the next run of each rule by the cron entries that fire it.
// Such a run's schedule does not exist yet, but has the id that it will have.
func (v view) addCronRuns(next map[string]schedule.Job) {
	for entry := range v.Cron.Upcoming() {
		rule, found := v.Schedule.Rule(entry.Rule)
		if entry.Rule == "" || !found {
			continue
		}
		at := v.nextOccurrence(entry)
		if other, has := next[rule.ID]; at != 0 && (!has || at < other.At) {
			next[rule.ID] = schedule.Job{ID: rule.Pattern + entry.RunID(at), At: at, RuleID: rule.ID}
		}
	}
}

func describeCronRun(run cron.Run, now op.Wall) apijson.CronRun {
	shown := apijson.CronRun{
		At: run.At.Time(), Outcome: run.Outcome, ID: run.ID, Manual: run.Manual, Attempts: run.Attempts,
		StartedAt: timeOrNone(run.Started), Retrying: run.Open() && run.Error != "", Error: run.Error, Output: run.Output,
	}
	if run.Started != 0 {
		shown.DurationMS = max(0, cmp.Or(run.Ended, now).Time().Sub(run.Started.Time()).Milliseconds())
	}
	return shown
}

func listCronRuns(r *request) (apijson.Page[apijson.CronRun], error) {
	name, page := r.name("name"), apijson.Page[apijson.CronRun]{Items: []apijson.CronRun{}}
	state, err := r.read()
	if err != nil {
		return page, err
	}
	if _, found := state.Cron.Entry(name); !found {
		return page, cron.ErrNoEntry
	}
	for run := range state.Cron.Runs(name) {
		if len(page.Items) < cron.KeptRuns {
			page.Items = append(page.Items, describeCronRun(run, state.now.Wall))
		}
	}
	page.Total = len(page.Items)
	return page, nil
}

func runCron(r *request) (apijson.CronRun, error) {
	run, err := write(r, &cron.RunNow{Name: r.name("name")})
	if err != nil || run == nil {
		return apijson.CronRun{At: r.node.Now().Wall.Time(), Outcome: apijson.CronQueued, Manual: true}, err
	}
	return describeCronRun(*run, run.At), nil
}

func pauseCron(r *request) (apijson.Outcome, error) {
	return done(write(r, &cron.Pause{Name: r.name("name"), Paused: true}))
}

func resumeCron(r *request) (apijson.Outcome, error) {
	return done(write(r, &cron.Pause{Name: r.name("name")}))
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
