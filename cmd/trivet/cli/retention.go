package cli

import (
	"fmt"
	"net/http"
	"time"

	"trivet/cmd/trivet/exit"
	"trivet/cmd/trivet/settings"
	"trivet/transport/apijson"
)

type retentionCmd struct {
	Show retentionShowCmd `cmd:"" default:"withargs" help:"Show when the cluster deletes things by itself."`
	Set  retentionSetCmd  `cmd:"" help:"Change that for the whole cluster, and for what it already holds."`
}

type retentionShowCmd struct{ remote }

type retentionSetCmd struct {
	IdleCounters    *time.Duration `env:"-" placeholder:"DURATION" help:"Delete a counter this long after its last change. 0 for never."`
	FinishedBatches *time.Duration `env:"-" placeholder:"DURATION" help:"Delete a batch this long after it has finished. 0 for when any batch expires."`
	HistoryJobs     *int64         `env:"-" placeholder:"N" help:"Most ended jobs to remember. 0 for none."`
	HistoryBytes    *settings.Size `env:"-" placeholder:"SIZE" help:"Most memory for them."`
	HistoryAge      *time.Duration `env:"-" placeholder:"DURATION" help:"How long to remember one."`
	HistoryArgs     *bool          `env:"-" negatable:"" help:"Keep the args and custom of jobs that end from now on."`
	remote
}

func (c *retentionShowCmd) Run() error {
	var retention apijson.Retention
	if err := c.call(http.MethodGet, "/v1/retention", nil, &retention); err != nil {
		return err
	}
	after := func(ms *int64, otherwise string) string {
		if ms == nil || *ms == 0 {
			return otherwise
		}
		return "after " + roughly(*ms).String()
	}
	return c.print(retention, "KIND\tDELETED",
		"idle counters\t"+after(retention.IdleCountersMS, "never"),
		"finished batches\t"+after(retention.FinishedBatchesMS, "when any batch expires"),
		"history of jobs\t"+describeHistory(retention))
}

func describeHistory(r apijson.Retention) string {
	if r.HistoryJobs == nil || r.HistoryBytes == nil || r.HistoryMS == nil || r.HistoryArgs == nil || min(*r.HistoryJobs, *r.HistoryBytes, *r.HistoryMS) == 0 {
		return "at once"
	}
	return fmt.Sprintf("beyond %d jobs or %v, or after %v; args %s", *r.HistoryJobs, settings.Size(*r.HistoryBytes), roughly(*r.HistoryMS), choose(*r.HistoryArgs, "are kept", "at once"))
}

func (c *retentionSetCmd) Run() error {
	for _, d := range []*time.Duration{c.IdleCounters, c.FinishedBatches, c.HistoryAge} {
		if d != nil && *d != 0 && *d < time.Second {
			return exit.Usagef("a retention must be 0 or at least 1s, not %v", *d)
		}
	}
	retention := apijson.Retention{
		IdleCountersMS: inMilliseconds(c.IdleCounters), FinishedBatchesMS: inMilliseconds(c.FinishedBatches),
		HistoryJobs: c.HistoryJobs, HistoryMS: inMilliseconds(c.HistoryAge), HistoryArgs: c.HistoryArgs,
	}
	if c.HistoryBytes != nil {
		retention.HistoryBytes = new(int64(*c.HistoryBytes))
	}
	if retention == (apijson.Retention{}) {
		return exit.Usagef("give --idle-counters, --finished-batches or a --history limit")
	}
	return c.act(http.MethodPut, "/v1/retention", retention, "Set the retention.")
}

func inMilliseconds(d *time.Duration) *int64 {
	if d == nil {
		return nil
	}
	return new(d.Milliseconds())
}
