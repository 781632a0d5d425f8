package apijson

import (
	"cmp"
	"time"

	"trivet/fsm/jobs"
	"trivet/transport/jobjson"
)

// Batch describes a batch of jobs.
type Batch struct {
	ID          string    `json:"bid"`
	Parent      string    `json:"parent_bid,omitempty"`
	Description string    `json:"description"`
	CreatedAt   time.Time `json:"created_at"`
	ExpiresAt   time.Time `json:"expires_at"`
	Committed   bool      `json:"committed"`
	Total       int64     `json:"total"`
	Pending     int64     `json:"pending"`
	Failed      int64     `json:"failed"`
	Complete    Callback  `json:"complete"`
	Success     Callback  `json:"success"`
	Death       *Callback `json:"death,omitempty"`
}

// Callback says how far a batch is with one of its callbacks.
type Callback struct {
	State    string `json:"state"`
	Children int64  `json:"waiting_children"`
}

// Track is the latest news of a tracked job.
type Track struct {
	JID         string    `json:"jid"`
	Ref         string    `json:"ref"`
	State       string    `json:"state"`
	UpdatedAt   time.Time `json:"updated_at"`
	Percent     *int64    `json:"percent,omitempty"`
	Description string    `json:"desc,omitempty"`
}

// NewThrottle holds the limits of a throttle. Each 0 means none.
type NewThrottle struct {
	Concurrency int64 `json:"concurrency"`
	PerWorker   int64 `json:"worker"`
	TimeoutMS   int64 `json:"timeout_ms"`
}

// Throttle describes the throttle of a queue.
type Throttle struct {
	Queue string `json:"queue"`
	Ref   string `json:"ref"`
	NewThrottle
	Taken int64 `json:"taken"`
}

// CheckThrottle reports what is wrong with a throttle or the name of its queue.
func CheckThrottle(t jobs.Throttle) error { return cmp.Or(jobjson.CheckQueue(t.Queue), t.Check()) }

// BlockedJob is a job that waits in its queue for a lock.
type BlockedJob struct {
	Lock    string `json:"lock"`
	LockRef string `json:"lock_ref"`
	Job     Job    `json:"job"`
}
