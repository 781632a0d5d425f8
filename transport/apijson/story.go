package apijson

import "time"

// Story is all that is known of one job, wherever it is and also after it has ended.
type Story struct {
	Job
	// State is scheduled, enqueued, working, retrying, dead, done, discarded or cancelled.
	State    string    `json:"state"`
	Attempts []Attempt `json:"attempts"` // oldest first; the last is still running if the job is working
	Wait
	Cancelling bool   `json:"cancelling,omitempty"` // it is working, and a failure will not be retried
	Batch      string `json:"bid,omitempty"`
	Others     int    `json:"others,omitempty"` // jobs with the same jid, which this story is not about
}

// Attempt is one try at a job.
type Attempt struct {
	WID        string    `json:"wid"`
	StartedAt  time.Time `json:"started_at"`
	DurationMS int64     `json:"duration_ms"`
	Error      string    `json:"error,omitempty"` // "errtype: message"
}

// Wait says why a job, or the next job of a queue, is not running.
type Wait struct {
	// Reason is time, turn, worker, pause, throttle, rate or lock.
	Reason  string     `json:"waiting_for,omitempty"`
	Until   time.Time  `json:"until,omitzero"`    // for time and rate
	Ahead   *int       `json:"ahead,omitempty"`   // jobs that go first, for a job in a queue
	Group   *string    `json:"group,omitempty"`   // the job's group, if its queue has groups
	Lock    string     `json:"lock,omitempty"`    // for lock
	Holders []LockedBy `json:"holders,omitempty"` // of that lock
}

// LockedBy is who holds the lock that a job waits for: another job, or a client.
type LockedBy struct {
	JID     string `json:"jid,omitempty"`
	WID     string `json:"wid,omitempty"`
	Address string `json:"address,omitempty"`
	Node    string `json:"node,omitempty"`
	Fence   uint64 `json:"fence"`
}

// ErrorGroup is the jobs of a set that failed in the same way.
type ErrorGroup struct {
	// Error is "errtype: message" with # for each number or id. It selects the group in a [Search].
	Error    string    `json:"error"`
	ErrType  string    `json:"errtype"`
	Message  string    `json:"message"` // of the latest failure
	Count    int       `json:"count"`
	JobTypes []string  `json:"jobtypes"` // the first few
	FirstAt  time.Time `json:"first_at"`
	LastAt   time.Time `json:"last_at"`
}

// UniqueLock shuts out the duplicates of a unique job.
type UniqueLock struct {
	ID          string `json:"id"`
	JID         string `json:"jid,omitempty"` // these three are absent for a lock from below feature level 3
	Queue       string `json:"queue,omitempty"`
	Type        string `json:"jobtype,omitempty"`
	RemainingMS int64  `json:"remaining_ms"`
}
