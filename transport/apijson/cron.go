package apijson

import (
	"cmp"
	"encoding/json"
	"errors"
	"time"

	"trivet/fsm/cron"
	"trivet/fsm/jobs"
	"trivet/runners/cronspec"
	"trivet/runners/parse"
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

	Paused        bool         `json:"paused"`
	Running       uint32       `json:"running"`                // runs that have not ended
	Queued        int          `json:"queued"`                 // occurrences that wait for those
	LastOutcome   cron.Outcome `json:"last_outcome,omitempty"` // succeeded or failed
	LastError     string       `json:"last_error,omitempty"`
	LastSuccessAt time.Time    `json:"last_success_at,omitzero"`
	FailedInARow  uint64       `json:"failed_in_a_row"`
}

// CronRun is one occurrence of an entry.
type CronRun struct {
	At time.Time `json:"at"`
	// Outcome is succeeded, failed, running or skipped. The answer to a request to run may also be queued.
	Outcome    cron.Outcome `json:"outcome"`
	ID         string       `json:"id,omitempty"` // the job's jid, or the id of the rule's schedule
	Manual     bool         `json:"manual,omitempty"`
	Attempts   uint32       `json:"attempts"`
	StartedAt  time.Time    `json:"started_at,omitzero"` // of the latest attempt, as is the duration
	DurationMS int64        `json:"duration_ms"`
	Retrying   bool         `json:"retrying,omitempty"` // an attempt has failed, and another follows
	Error      string       `json:"error,omitempty"`
	Output     string       `json:"output,omitempty"`
}

// CronQueued is the outcome of a request to run that waits for an earlier run.
const CronQueued cron.Outcome = "queued"

// NewCronEntry is the request that sets a recurring schedule.
type NewCronEntry struct {
	Name         string      `json:"name,omitempty"`
	Schedule     string      `json:"schedule"`
	TimeZone     string      `json:"time_zone,omitempty"`
	Missed       cron.Policy `json:"missed,omitempty"`
	GraceSeconds int32       `json:"grace_seconds,omitempty"`
	Job          *CronJob    `json:"job,omitempty"`
	Rule         string      `json:"rule,omitempty"`

	Overlap string `json:"overlap,omitempty"` // allow, skip or queue
	Retries int64  `json:"retries,omitempty"`
	Backoff string `json:"backoff,omitempty"` // a duration
	Timeout string `json:"timeout,omitempty"` // a duration
}

// Spec checks the entry and returns it as it is stored. Its error is a [*cronspec.FieldError].
func (e NewCronEntry) Spec(limits jobjson.Limits) (spec cron.Spec, err error) {
	spec = cron.Spec{
		Name: e.Name, Schedule: e.Schedule, Zone: e.TimeZone, Missed: e.Missed,
		Grace: time.Duration(e.GraceSeconds) * time.Second, Rule: e.Rule,
	}
	spec.Overlap, spec.Retries = cron.Overlap(e.Overlap), uint32(min(uint64(e.Retries), cronspec.MaxRetries+1)) // a negative number is refused as too large
	spec.Backoff, err = parse.Duration(cmp.Or(e.Backoff, "0"))
	if err != nil {
		return spec, &cronspec.FieldError{Field: "backoff", Cause: err}
	}
	spec.Timeout, err = parse.Duration(cmp.Or(e.Timeout, "0"))
	if err != nil {
		return spec, &cronspec.FieldError{Field: "timeout", Cause: err}
	}
	if e.Job != nil {
		spec.Job, err = e.Job.pack(limits)
		if err != nil {
			return spec, &cronspec.FieldError{Field: "job", Cause: err}
		}
	}
	return cronspec.Check(spec)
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
	Priority   int64           `json:"priority,omitempty"`
}

// pack leaves out the jid and the time, so that equal jobs give equal bytes.
func (j *CronJob) pack(limits jobjson.Limits) (jobs.Packed, error) {
	if j.Priority < 0 || j.Priority > jobs.MaxPriority {
		return "", errors.New("priority must be from 1 to 9")
	}
	limits.KeepPriority = true
	object, err := json.Marshal(j)
	if err != nil {
		return "", err
	}
	job, err := limits.Parse(WithJobDefaults(object), 0)
	job.JID = ""
	return job.Pack(), err
}

// Configuration is the request that sets cron entries, throttles and policies together.
type Configuration struct {
	Cron      []NewCronEntry  `json:"cron,omitempty"`
	Throttles []QueueThrottle `json:"throttles,omitempty"`
	Queues    []NamedPolicy   `json:"queues,omitempty"`
	Prune     bool            `json:"prune,omitempty"`
	DryRun    bool            `json:"dry_run,omitempty"`
}

// NamedPolicy is a queue's policy in a [Configuration].
type NamedPolicy struct {
	Queue  string  `json:"queue"`
	Policy *Policy `json:"policy"`
}

// QueueThrottle is a throttle in a [Configuration]. Unlike a [NewThrottle] it has the form of
// Faktory's files: it names its queue, and its timeout is in seconds.
type QueueThrottle struct {
	Queue          string `json:"queue"`
	Concurrency    int64  `json:"concurrency,omitempty"`
	Worker         int64  `json:"worker,omitempty"`
	TimeoutSeconds int32  `json:"timeout_seconds,omitempty"`
}

// Throttle checks the throttle and returns it as it is stored.
func (q QueueThrottle) Throttle() (jobs.Throttle, error) {
	throttle := jobs.Throttle{
		Queue: q.Queue, Concurrency: q.Concurrency, PerWorker: q.Worker, Timeout: time.Duration(q.TimeoutSeconds) * time.Second,
	}
	return throttle, CheckThrottle(throttle)
}

// Applied is what a [Configuration] changed, or would.
type Applied struct {
	Changes []AppliedChange `json:"changes"`
}

// AppliedChange is the fate of one cron entry, throttle or policy.
type AppliedChange struct {
	Kind   string      `json:"kind"`
	Name   string      `json:"name"`
	Action cron.Action `json:"action"`
}
