package cli

import (
	"net/http"
	"time"

	"trivet/cmd/trivet/exit"
	"trivet/transport/apijson"
)

type throttlesCmd struct {
	List   throttlesListCmd   `cmd:"" default:"withargs" help:"List the throttles."`
	Set    throttlesSetCmd    `cmd:"" help:"Limit how many of a queue's jobs run at once."`
	Remove throttlesRemoveCmd `cmd:"" help:"Remove a queue's throttle."`
}

type (
	throttlesListCmd   struct{ named }
	throttlesRemoveCmd struct{ oneQueue }
)

type throttlesSetCmd struct {
	Concurrency int64         `env:"-" placeholder:"N" help:"Most jobs at once in the whole cluster."`
	Worker      int64         `env:"-" placeholder:"N" help:"Most jobs at once for each worker process."`
	FreeAfter   time.Duration `env:"-" placeholder:"DURATION" help:"Stop counting a job after this long. By default it counts until its reservation ends."`
	oneQueue
}

func throttlePath(queue string) string { return "/v1/throttles/" + apijson.Ref(queue) }

func (c *throttlesListCmd) Run() error {
	return list(&c.listing, "/v1/throttles", c.query(), "QUEUE\tTAKEN\tCONCURRENCY\tWORKER\tFREE AFTER", func(t apijson.Throttle) []any {
		return []any{t.Queue, t.Taken, unlessZero(t.Concurrency), unlessZero(t.PerWorker), unlessZero(time.Duration(t.TimeoutMS) * time.Millisecond)}
	})
}

func unlessZero[T ~int64](limit T) any {
	if limit == 0 {
		return ""
	}
	return limit
}

func (c *throttlesSetCmd) Run() error {
	if max(c.Concurrency, c.Worker) <= 0 {
		return exit.Usagef("give --concurrency, --worker or both, above 0")
	}
	if c.FreeAfter != 0 && c.FreeAfter < time.Millisecond {
		return exit.Usagef("--free-after must be at least 1ms")
	}
	limits := apijson.NewThrottle{Concurrency: c.Concurrency, PerWorker: c.Worker, TimeoutMS: c.FreeAfter.Milliseconds()}
	return c.act(http.MethodPut, throttlePath(c.Queue), limits, "Throttled "+c.Queue+".")
}

func (c *throttlesRemoveCmd) Run() error {
	return c.act(http.MethodDelete, throttlePath(c.Queue), nil, "Removed the throttle of "+c.Queue+".")
}
