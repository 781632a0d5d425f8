package faktory

import (
	"log/slog"
	"sync"

	"trivet/fsm/jobs"
)

const (
	// loggedExpiries is how many of the jobs that one FETCH drops are logged by name.
	loggedExpiries  = 100
	loggedNameBytes = 100
)

// expiredJobs carries the jobs that a FETCH dropped from the apply goroutine to the log.
type expiredJobs struct {
	mu    sync.Mutex
	named []jobs.Expired
	more  int
}

func (e *expiredJobs) add(job jobs.Expired) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.named) < loggedExpiries {
		e.named = append(e.named, job)
	} else {
		e.more++
	}
}

func (e *expiredJobs) log(logger *slog.Logger) {
	e.mu.Lock()
	named, more := e.named, e.more
	e.named, e.more = nil, 0
	e.mu.Unlock()
	for _, job := range named {
		logger.Info("dropped an expired job", "queue", job.Queue, "jid", cut(job.JID, loggedNameBytes), "jobtype", cut(job.Type, loggedNameBytes))
	}
	if more > 0 {
		logger.Info("dropped more expired jobs", "count", more)
	}
}
