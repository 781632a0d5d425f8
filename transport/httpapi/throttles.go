package httpapi

import (
	"errors"
	"time"

	"trivet/fsm/jobs"
	"trivet/transport/apijson"
)

const maxThrottleTimeout = 365 * 24 * time.Hour

var errNoThrottle = errors.New("this queue has no throttle")

func describeThrottle(t jobs.ThrottleInfo) apijson.Throttle {
	return apijson.Throttle{
		Queue: t.Queue, Ref: apijson.Ref(t.Queue), Taken: t.Taken,
		NewThrottle: apijson.NewThrottle{Concurrency: t.Concurrency, PerWorker: t.PerWorker, TimeoutMS: t.Timeout.Milliseconds()},
	}
}

func listThrottles(r *request) (apijson.Page[apijson.Throttle], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.Throttle]{}, err
	}
	return listing[jobs.ThrottleInfo, apijson.Throttle]{
		all: state.Jobs.Throttles(names), total: state.Jobs.ThrottleCount(), show: describeThrottle,
		position: func(t jobs.ThrottleInfo) string { return t.Queue },
	}.page(p), nil
}

func setThrottle(r *request) (apijson.Outcome, error) {
	var wanted apijson.NewThrottle
	r.body(&wanted)
	throttle := jobs.Throttle{
		Queue: r.name("queue"), Concurrency: wanted.Concurrency, PerWorker: wanted.PerWorker,
		Timeout: r.milliseconds("timeout_ms", wanted.TimeoutMS, 0, maxThrottleTimeout),
	}
	err := apijson.CheckThrottle(throttle)
	r.require(err == nil, "%w", err)
	return done(write(r, &jobs.SetThrottle{Throttle: throttle}))
}

func removeThrottle(r *request) (apijson.Outcome, error) {
	removed, err := write(r, &jobs.RemoveThrottle{Queue: r.name("queue")})
	if err == nil && !removed {
		err = errNoThrottle
	}
	return done(removed, err)
}
