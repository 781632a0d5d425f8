package apijson

import "time"

// JobType is the statistics of the jobs with one name: their custom.wrapped, or else their jobtype.
type JobType struct {
	Name string `json:"jobtype"`
	Ref  string `json:"ref"`
	Figures
	Hour []Period `json:"hour,omitempty"` // by minute, oldest first; not in listings
	Day  []Period `json:"day,omitempty"`  // by hour, likewise
}

// Figures sums up attempts. The times are 0 if there were none.
type Figures struct {
	Processed uint64 `json:"processed"` // failures included
	Failed    uint64 `json:"failed"`
	WaitP50MS int64  `json:"wait_p50_ms"`
	WaitP95MS int64  `json:"wait_p95_ms"`
	RunP50MS  int64  `json:"run_p50_ms"`
	RunP95MS  int64  `json:"run_p95_ms"`
}

// Period is the attempts that ended in one minute or hour.
type Period struct {
	Start time.Time `json:"start"`
	Figures
}

// Activity is the attempts that ended in each of the last seconds.
type Activity struct {
	Seconds []Second `json:"seconds"` // oldest first, idle ones as zeros
}

// Second is one point of an [Activity].
type Second struct {
	At        time.Time `json:"at"`
	Processed uint64    `json:"processed"`
	Failed    uint64    `json:"failed"`
}
