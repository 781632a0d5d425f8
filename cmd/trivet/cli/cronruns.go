package cli

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"

	"trivet/fsm/cron"
	"trivet/transport/apijson"
)

// oneCronEntry holds the arguments of the commands that act on one entry.
type oneCronEntry struct {
	Name string `arg:"" help:"Name of the entry."`
	remote
}

type (
	cronRunsCmd   struct{ oneCronEntry }
	cronRunCmd    struct{ oneCronEntry }
	cronPauseCmd  struct{ oneCronEntry }
	cronResumeCmd struct{ oneCronEntry }
)

func (c *cronRunsCmd) Run() error {
	var page apijson.Page[apijson.CronRun]
	if err := c.call(http.MethodGet, cronPath(c.Name)+"/runs", nil, &page); err != nil {
		return err
	}
	lines := []string{"AT\tOUTCOME\tATTEMPTS\tDURATION\tID\tERROR OR OUTPUT"}
	for _, run := range page.Items {
		outcome := string(run.Outcome) + choose(run.Retrying, ", retrying", "") + choose(run.Manual, " (by hand)", "")
		duration := choose(run.StartedAt.IsZero(), "-", exactly(run.DurationMS).String())
		said := cmp.Or(run.Error, run.Output[strings.LastIndexByte(run.Output, '\n')+1:]) // --json has all lines
		lines = append(lines, fmt.Sprintf("%s\t%s\t%d\t%s\t%s\t%s", cell(run.At), outcome, run.Attempts, duration, cell(run.ID), cell(said)))
	}
	return c.print(page.Items, lines...)
}

func (c *cronRunCmd) Run() error {
	var run apijson.CronRun
	if err := c.call(http.MethodPost, cronPath(c.Name)+"/run", nil, &run); err != nil {
		return err
	}
	switch run.Outcome {
	case apijson.CronQueued:
		return c.print(run, "Queued a run of "+c.Name+" behind one that has not ended.")
	case cron.Skipped, cron.Failed:
		return fmt.Errorf("%s did not run: %s", c.Name, cell(run.Error))
	default:
		return c.print(run, "Started "+cell(run.ID)+".")
	}
}

func (c *cronPauseCmd) Run() error {
	return c.act(http.MethodPost, cronPath(c.Name)+"/pause", nil, "Paused "+c.Name+".")
}

func (c *cronResumeCmd) Run() error {
	return c.act(http.MethodPost, cronPath(c.Name)+"/resume", nil, "Resumed "+c.Name+".")
}
