package jobjson

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strconv"
	"time"

	"trivet/fsm/imported"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
)

// Stored is a job as a Faktory keeps it, with the fields that a client may not push.
type Stored struct {
	jobs.Job
	EnqueuedAt op.Wall
}

// ParseStored is Parse for a job out of a Faktory's Redis. It gets no
// options, since the batches and locks that they would name are not copied.
func (l Limits) ParseStored(data []byte, now op.Wall) (Stored, error) {
	job, err := l.parsePlain(data, now)
	if err != nil {
		return Stored{Job: job}, err
	}
	var kept struct {
		EnqueuedAt string `json:"enqueued_at"`
		Failure    *struct {
			RetryCount int64    `json:"retry_count"`
			Remaining  *int64   `json:"remaining"`
			FailedAt   string   `json:"failed_at"`
			NextAt     string   `json:"next_at"`
			ErrType    string   `json:"errtype"`
			Message    string   `json:"message"`
			Backtrace  []string `json:"backtrace"`
		} `json:"failure"`
	}
	if err := json.Unmarshal(data, &kept); err != nil {
		return Stored{Job: job}, fmt.Errorf("enqueued_at or failure has a wrong type: %w", err)
	}
	if f := kept.Failure; f != nil {
		job.Failure = &jobs.Failure{
			RetryCount: f.RetryCount,
			Remaining:  *cmp.Or(f.Remaining, new(max(job.Retry-f.RetryCount, 0))),
			FailedAt:   cmp.Or(wallOrZero(f.FailedAt), now),
			NextAt:     wallOrZero(f.NextAt),
			Cause:      jobs.Cause{ErrType: f.ErrType, Message: f.Message, Backtrace: f.Backtrace},
		}
	}
	return Stored{Job: job, EnqueuedAt: wallOrZero(kept.EnqueuedAt)}, nil
}

// wallOrZero returns 0 for a malformed time. Such times are only displayed, so a bad one must not cost the job.
func wallOrZero(text string) op.Wall {
	at, _ := time.Parse(time.RFC3339, text)
	return NearestWall(at)
}

// NearestWall converts any time. Those before 1970 become 0, and those beyond the clock's range never come.
func NearestWall(t time.Time) op.Wall { return op.Wall(max(0, t.Sub(time.Unix(0, 0)))) }

// Mark identifies the job by the fields that stay the same as it moves through
// Faktory. Since jids may repeat, twins says how many equal jobs came before it.
func (s *Stored) Mark(twins int) imported.Mark {
	return imported.MarkOf("job", s.JID, s.Queue, s.Type, s.Args, s.CreatedText, strconv.Itoa(twins))
}
