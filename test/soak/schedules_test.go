package soak

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"trivet/test/harness"
	"trivet/test/wire"
)

// setUpSchedules takes the URL that the http runner calls.
func setUpSchedules(c *client, hook string) {
	c.ztick(func(z *wire.ZtickClient) error {
		return errors.Join(
			z.SetRule("push", "push.", "faktory", "ruled", "Ruled"),
			z.SetRule("signal", "signal.", "signal", "alarms"),
			z.SetRule("shell", "shell.", "shell", "echo done"),
			z.SetRule("http", "http.", "http", "POST", hook),
		)
	})
	c.call(adminToken, "PUT", "/v1/cron/pushed", `{"schedule":"@every 2s","job":{"jobtype":"Tick","queue":"cron"}}`)
	c.call(adminToken, "PUT", "/v1/cron/ruled", `{"schedule":"@every 3s","rule":"shell"}`)
}

// schedules fires each rule in turn, and leaves the schedule to the retention.
func schedules(c *client, s step) {
	rule := []string{"push", "signal", "shell", "http"}[s.number%4]
	id := rule + "." + s.name
	if c.otherConn == nil {
		c.ask(c.other, "listen", "alarms", "", "ok")
	}
	c.ztick(func(z *wire.ZtickClient) error { return z.Set(id, time.Now().Add(30*time.Millisecond)) })
	switch rule {
	case "push":
		job := c.work("ruled")
		c.require(slices.Equal(job.Args, []any{id}), "schedule %s pushed %v", id, job.Args)
	case "signal":
		c.hear("sig alarms " + id)
	default:
		var got wire.Scheduled
		c.ztick(func(z *wire.ZtickClient) (err error) {
			timeout := harness.Poll(harness.Timeout, func() error {
				if got, err = z.Get(id); err == nil && (got.Status == "planned" || got.Status == "triggered") {
					return fmt.Errorf("schedule %s stays %s", id, got.Status)
				}
				return nil
			})
			return errors.Join(err, timeout)
		})
		c.require(got.Status == "executed", "schedule %s is %s", id, got.Status)
	}
}

// cron works the jobs of one entry, and now and then checks that the other's rule succeeds.
func cron(c *client, s step) {
	c.work("cron")
	if s.number%10 == 9 {
		entry := c.call(c.tokens["viewer"], "GET", "/v1/cron/ruled", "")
		last, err := time.Parse(time.RFC3339, c.field(entry, "last_success_at"))
		c.require(err == nil && time.Since(last) < harness.Timeout, "the rule has not succeeded of late: %s", entry)
	}
}
