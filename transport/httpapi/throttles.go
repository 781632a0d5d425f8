package httpapi

import (
	"cmp"
	"errors"
	"time"

	"trivet/fsm/jobs"
	"trivet/transport/jobjson"
)

const maxThrottleTimeout = 365 * 24 * time.Hour

var errNoThrottle = errors.New("this queue has no throttle")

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

func describeThrottle(t jobs.ThrottleInfo) Throttle {
	return Throttle{
		Queue: t.Queue, Ref: Ref(t.Queue), Taken: t.Taken,
		NewThrottle: NewThrottle{Concurrency: t.Concurrency, PerWorker: t.PerWorker, TimeoutMS: t.Timeout.Milliseconds()},
	}
}

func listThrottles(r *request) (Page[Throttle], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return Page[Throttle]{}, err
	}
	return listing[jobs.ThrottleInfo, Throttle]{
		all: state.Jobs.Throttles(names), total: state.Jobs.ThrottleCount(), show: describeThrottle,
		position: func(t jobs.ThrottleInfo) string { return t.Queue },
	}.page(p), nil
}

func checkThrottle(t jobs.Throttle) error { return cmp.Or(jobjson.CheckQueue(t.Queue), t.Check()) }

func setThrottle(r *request) (Outcome, error) {
	var wanted NewThrottle
	r.body(&wanted)
	throttle := jobs.Throttle{
		Queue: r.name("queue"), Concurrency: wanted.Concurrency, PerWorker: wanted.PerWorker,
		Timeout: r.milliseconds("timeout_ms", wanted.TimeoutMS, 0, maxThrottleTimeout),
	}
	err := checkThrottle(throttle)
	r.require(err == nil, "%w", err)
	return done(write(r, &jobs.SetThrottle{Throttle: throttle}))
}

func removeThrottle(r *request) (Outcome, error) {
	removed, err := write(r, &jobs.RemoveThrottle{Queue: r.name("queue")})
	if err == nil && !removed {
		err = errNoThrottle
	}
	return done(removed, err)
}
