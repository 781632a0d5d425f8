package apijson

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"time"
)

// Job is a job in a queue or a set, or in a worker's hands.
type Job struct {
	Key        string          `json:"key"`
	JID        string          `json:"jid"`
	Ref        string          `json:"ref"` // of the jid
	Queue      string          `json:"queue"`
	Type       string          `json:"jobtype"`
	Wrapped    string          `json:"wrapped,omitempty"` // custom.wrapped, where Rails puts the real type
	Priority   int64           `json:"priority,omitempty"`
	Args       string          `json:"args_text"`
	At         time.Time       `json:"at,omitzero"`
	EnqueuedAt time.Time       `json:"enqueued_at,omitzero"`
	Failure    *Failure        `json:"failure,omitempty"`
	Whole      json.RawMessage `json:"job,omitempty"` // not in listings

	// Only in the history, and in listings of more than one place.
	State  string `json:"state,omitempty"`
	Reason string `json:"reason,omitempty"`
}

// Failure is a job's latest failure.
type Failure struct {
	RetryCount int64     `json:"retry_count"`
	Remaining  int64     `json:"remaining"`
	FailedAt   time.Time `json:"failed_at"`
	ErrType    string    `json:"errtype"`
	Message    string    `json:"message"`
	Backtrace  []string  `json:"backtrace,omitempty"` // not in listings
}

// Pushed is the answer to a push.
type Pushed struct {
	JID      string `json:"jid"`
	Queue    string `json:"queue"`
	Priority int64  `json:"priority,omitempty"` // as stored: 0 for the default, and below feature level 3
}

// WithJobDefaults puts a jid and args at the start of an object, where its own override them.
func WithJobDefaults(object []byte) []byte {
	members, isObject := bytes.CutPrefix(bytes.TrimSpace(object), []byte("{"))
	if !isObject {
		return object
	}
	filled := fmt.Appendf(nil, `{"jid":%q,"args":[]`, rand.Text())
	if !bytes.HasPrefix(bytes.TrimSpace(members), []byte("}")) {
		filled = append(filled, ',')
	}
	return append(filled, members...)
}

// Search picks the jobs that meet all of its fields that are set.
type Search struct {
	Text    string `json:"q,omitempty"` // in the jid, type, queue, arguments, custom values or error
	JobType string `json:"jobtype,omitempty"`
	JID     string `json:"jid,omitempty"`
	Error   string `json:"error,omitempty"` // the [ErrorGroup.Error] of a group
}

// Trial is a part of every request for a bulk action.
type Trial struct {
	DryRun bool `json:"dry_run,omitempty"` // change nothing, and answer with how many would be changed
}

// Selection names jobs of a set in exactly one of three ways, so that an empty one cannot mean all.
type Selection struct {
	Keys []string `json:"keys,omitempty"`
	Search
	All bool `json:"all,omitempty"`
	Trial
}

// Ways counts the ways that s uses.
func (s Selection) Ways() (count int) {
	for _, used := range []bool{s.Keys != nil, s.Search != Search{}, s.All} {
		if used {
			count++
		}
	}
	return count
}

// Queue describes a queue.
type Queue struct {
	Name      string `json:"name"`
	Ref       string `json:"ref"`
	Size      int    `json:"size"`
	Paused    bool   `json:"paused"`
	LatencyMS int64  `json:"latency_ms"`
	Workers   *int   `json:"workers,omitempty"` // that fetch from it; nil if that is not known
	Busy      int    `json:"busy"`
	// WaitingFor is pause, throttle, rate, lock or worker. It is empty if nothing holds up the queue's jobs, or it has none.
	WaitingFor string    `json:"waiting_for,omitempty"`
	Policy     *Policy   `json:"policy,omitempty"`
	Throttle   *Throttle `json:"throttle,omitempty"`
}

// Worker describes a worker process.
type Worker struct {
	WID         string    `json:"wid"`
	Ref         string    `json:"ref"`
	Hostname    string    `json:"hostname"`
	PID         int64     `json:"pid"`
	Labels      []string  `json:"labels"`
	State       string    `json:"state"`
	StartedAt   time.Time `json:"started_at"`
	BeatAt      time.Time `json:"beat_at"`
	RSSKiB      int64     `json:"rss_kib"`
	Connections int       `json:"connections"`
	Busy        int       `json:"busy"`
	Queues      []string  `json:"queues,omitzero"` // that it fetches from; nil if they are not known
}

// Reservation is a job in a worker's hands.
type Reservation struct {
	WID         string    `json:"wid"`
	ReservedAt  time.Time `json:"reserved_at"`
	RemainingMS int64     `json:"remaining_ms"`
	Job         Job       `json:"job"`
}
