package httpapi

import (
	"time"

	"trivet/fsm"
	"trivet/fsm/cron"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
)

// Configuration is the request that sets cron entries and throttles together.
type Configuration struct {
	Cron      []NewCronEntry  `json:"cron,omitempty"`
	Throttles []QueueThrottle `json:"throttles,omitempty"`
	Prune     bool            `json:"prune,omitempty"`
	DryRun    bool            `json:"dry_run,omitempty"`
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
	return throttle, checkThrottle(throttle)
}

// Applied is what a [Configuration] changed, or would.
type Applied struct {
	Changes []AppliedChange `json:"changes"`
}

// AppliedChange is the fate of one cron entry or throttle.
type AppliedChange struct {
	Kind   string      `json:"kind"`
	Name   string      `json:"name"`
	Action cron.Action `json:"action"`
}

func (s *Server) apply(r *request) (Applied, error) {
	var given Configuration
	r.body(&given)
	return s.configure(r, given)
}

func (s *Server) configure(r *request, given Configuration) (Applied, error) {
	command := &cron.Configure{Prune: given.Prune}
	for _, entry := range given.Cron {
		spec, err := entry.Spec(s.cfg.Jobs)
		r.require(err == nil, "cron entry %.64q: %w", entry.Name, err)
		command.Entries = append(command.Entries, spec)
	}
	for _, queue := range given.Throttles {
		throttle, err := queue.Throttle()
		r.require(err == nil, "throttle %.64q: %w", queue.Queue, err)
		command.Throttles = append(command.Throttles, throttle)
	}
	if !given.DryRun {
		return applied(write(r, command))
	}
	switch state, err := r.read(); {
	case err != nil:
		return Applied{}, err
	case state.Level() < op.WorkflowLevel:
		return Applied{}, &fsm.LevelError{Needed: op.WorkflowLevel, Current: state.Level()}
	default:
		return applied(command.Preview(state.Cron))
	}
}

func applied(changes cron.Changes, err error) (Applied, error) {
	all := []AppliedChange{}
	for _, change := range changes.Entries {
		all = append(all, AppliedChange{"cron", change.Name, change.Action})
	}
	for _, change := range changes.Throttles {
		all = append(all, AppliedChange{"throttle", change.Name, change.Action})
	}
	return Applied{all}, err
}
