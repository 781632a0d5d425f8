package apijson

import (
	"time"

	"trivet/fsm/schedule"
)

// Schedule is a run at a time, which ztick calls a job.
type Schedule struct {
	ID      string    `json:"id"`
	Ref     string    `json:"ref"`
	At      time.Time `json:"at"`
	Status  string    `json:"status"`
	RuleID  string    `json:"rule_id,omitempty"`
	EndedAt time.Time `json:"ended_at,omitzero"`
	Note    string    `json:"note,omitempty"`
}

// NewSchedule is the request that sets a schedule.
type NewSchedule struct {
	At string `json:"at"`
}

// Rule describes a rule, without the password that its URL may hold.
type Rule struct {
	ID  string `json:"id"`
	Ref string `json:"ref"`
	NewRule
	NextRun        *Schedule `json:"next_run,omitempty"`
	NextRunUnknown bool      `json:"next_run_unknown,omitempty"`
	LastRun        *Schedule `json:"last_run,omitempty"`
	LastFailure    *Schedule `json:"last_failure,omitempty"`
}

// NewRule is the request that sets a rule.
type NewRule struct {
	Pattern string        `json:"pattern"`
	Runner  schedule.Kind `json:"runner"`
	Args    []string      `json:"args"`
}

// Planned is the answer to a [NewSchedule].
type Planned struct {
	Outcome
	At   time.Time `json:"at"`   // as it was understood
	Past bool      `json:"past"` // so it runs at once
}
