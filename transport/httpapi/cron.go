package httpapi

import (
	"encoding/json"
	"time"

	"trivet/fsm/cron"
	"trivet/fsm/jobs"
	"trivet/runners/cronspec"
	"trivet/transport/jobjson"
)

// CronEntry describes a recurring schedule.
type CronEntry struct {
	NewCronEntry
	Ref     string    `json:"ref"`
	NextAt  time.Time `json:"next_at,omitzero"`
	LastAt  time.Time `json:"last_at,omitzero"`
	Note    string    `json:"note,omitempty"`
	Runs    uint64    `json:"runs"`
	Skipped uint64    `json:"skipped"`
	Refused uint64    `json:"refused"`
}

// NewCronEntry is the request that sets a recurring schedule.
type NewCronEntry struct {
	Name         string      `json:"name,omitempty"`
	Schedule     string      `json:"schedule"`
	TimeZone     string      `json:"time_zone,omitempty"`
	Missed       cron.Policy `json:"missed,omitempty"`
	GraceSeconds int32       `json:"grace_seconds,omitempty"`
	Job          *CronJob    `json:"job,omitempty"`
	Rule         string      `json:"rule,omitempty"`
}

// CronJob is the job that each occurrence pushes.
type CronJob struct {
	Type       string          `json:"jobtype"`
	Queue      string          `json:"queue,omitempty"`
	Args       json.RawMessage `json:"args,omitempty"`
	Retry      *int64          `json:"retry,omitempty"`
	ReserveFor int64           `json:"reserve_for,omitempty"`
	Backtrace  int64           `json:"backtrace,omitempty"`
	Custom     json.RawMessage `json:"custom,omitempty"`
}

// Spec checks the entry and returns it as it is stored. Its error is a [*cronspec.FieldError].
func (e NewCronEntry) Spec(limits jobjson.Limits) (spec cron.Spec, err error) {
	spec = cron.Spec{
		Name: e.Name, Schedule: e.Schedule, Zone: e.TimeZone, Missed: e.Missed,
		Grace: time.Duration(e.GraceSeconds) * time.Second, Rule: e.Rule,
	}
	if e.Job != nil {
		if spec.Job, err = e.Job.pack(limits); err != nil {
			return spec, &cronspec.FieldError{Field: "job", Cause: err}
		}
	}
	return cronspec.Check(spec)
}

// pack leaves out the jid and the time, so that equal jobs give equal bytes.
func (j *CronJob) pack(limits jobjson.Limits) (jobs.Packed, error) {
	object, err := json.Marshal(j)
	if err != nil {
		return "", err
	}
	job, err := limits.Parse(withDefaults(object), 0)
	job.JID = ""
	return job.Pack(), err
}

func (v view) cronEntry(name string, stored cron.Entry) CronEntry {
	entry := CronEntry{
		NewCronEntry: NewCronEntry{
			Name: name, Schedule: stored.Schedule, TimeZone: stored.Zone, Missed: stored.Missed,
			GraceSeconds: int32(stored.Grace / time.Second), Rule: stored.Rule,
		},
		Ref: Ref(name), NextAt: timeOrNone(stored.Next.At), LastAt: timeOrNone(stored.Last), Note: stored.Note,
		Runs: stored.Runs, Skipped: stored.Skipped, Refused: stored.Refused,
	}
	if stored.Next.At == 0 {
		if schedule, err := cronspec.Parse(stored.Schedule, stored.Zone); err == nil {
			entry.NextAt = schedule.Upcoming(stored, v.now.Wall).At.Time()
		}
	}
	if stored.Rule == "" {
		job := stored.Job.Unpack()
		entry.Job = &CronJob{
			Type: job.Type, Queue: job.Queue, Args: json.RawMessage(job.Args), Retry: &job.Retry,
			ReserveFor: job.ReserveSeconds, Backtrace: job.Backtrace, Custom: json.RawMessage(job.Custom),
		}
	}
	return entry
}

func listCron(r *request) (Page[CronEntry], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return Page[CronEntry]{}, err
	}
	return pageOfNames(p, state.Cron.Entries(names), state.Cron.Len(), state.cronEntry), nil
}

func getCron(r *request) (CronEntry, error) {
	name := r.name("name")
	state, err := r.read()
	if err != nil {
		return CronEntry{}, err
	}
	entry, found := state.Cron.Entry(name)
	if !found {
		return CronEntry{}, cron.ErrNoEntry
	}
	return state.cronEntry(name, entry), nil
}

func (s *Server) setCron(r *request) (Applied, error) {
	var given NewCronEntry
	r.body(&given)
	name := r.name("name")
	r.require(given.Name == "" || given.Name == name, "name differs from that in the path")
	given.Name = name
	return s.configure(r, Configuration{Cron: []NewCronEntry{given}})
}

func removeCron(r *request) (Outcome, error) {
	return done(write(r, &cron.Remove{Name: r.name("name")}))
}
