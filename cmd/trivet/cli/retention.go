package cli

import (
	"net/http"
	"time"

	"trivet/cmd/trivet/exit"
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
		"finished batches\t"+after(retention.FinishedBatchesMS, "when any batch expires"))
}

func (c *retentionSetCmd) Run() error {
	if c.IdleCounters == nil && c.FinishedBatches == nil {
		return exit.Usagef("give --idle-counters, --finished-batches or both")
	}
	for _, d := range []*time.Duration{c.IdleCounters, c.FinishedBatches} {
		if d != nil && *d != 0 && *d < time.Second {
			return exit.Usagef("a retention must be 0 or at least 1s, not %v", *d)
		}
	}
	retention := apijson.Retention{IdleCountersMS: inMilliseconds(c.IdleCounters), FinishedBatchesMS: inMilliseconds(c.FinishedBatches)}
	return c.act(http.MethodPut, "/v1/retention", retention, "Set the retention.")
}

func inMilliseconds(d *time.Duration) *int64 {
	if d == nil {
		return nil
	}
	return new(d.Milliseconds())
}
