package cli

import (
	"fmt"
	"net/http"
	"strings"

	"trivet/cmd/trivet/exit"
	"trivet/transport/apijson"
)

type workersCmd struct {
	List      workersListCmd      `cmd:"" default:"withargs" help:"List the workers."`
	Quiet     workersQuietCmd     `cmd:"" help:"Give a worker no more jobs."`
	Terminate workersTerminateCmd `cmd:"" help:"Tell a worker to exit."`
	Requeue   workersRequeueCmd   `cmd:"" help:"Enqueue all the jobs that a dead worker holds, with no retry used."`
}

type workersListCmd struct{ named }

func (c *workersListCmd) Run() error {
	return list(&c.listing, "/v1/workers", c.query(), "WID\tHOST\tPID\tSTATE\tBUSY\tLAST BEAT\tQUEUES", func(w apijson.Worker) []any {
		return []any{w.WID, w.Hostname, w.PID, w.State, w.Busy, w.BeatAt, strings.Join(w.Queues, ",")}
	})
}

type someWorkers struct {
	WID string `arg:"" optional:"" name:"wid" help:"The worker's id."`
	All bool   `env:"-" help:"Every worker."`
	remote
}

type (
	workersQuietCmd     struct{ someWorkers }
	workersTerminateCmd struct{ someWorkers }
)

func (c *workersQuietCmd) Run() error     { return c.signal("quiet") }
func (c *workersTerminateCmd) Run() error { return c.signal("terminate") }

func (c *someWorkers) signal(action string) error {
	if c.All == (c.WID != "") {
		return exit.Usagef("give a wid, or --all")
	}
	var changed apijson.Changed
	if err := c.call(http.MethodPost, "/v1/workers/"+choose(c.All, "", apijson.Ref(c.WID)+"/")+action, nil, &changed); err != nil {
		return err
	}
	return c.print(changed, fmt.Sprintf("Told %d %s to %s.", changed.Count, choose(changed.Count == 1, "worker", "workers"), action))
}

type workersRequeueCmd struct {
	WID    string `arg:"" name:"wid" help:"The worker's id, which \"jobs list busy\" shows also for a worker that has gone."`
	DryRun bool   `env:"-" help:"Only say how many jobs that would be."`
	remote
}

func (c *workersRequeueCmd) Run() error {
	var changed apijson.Changed
	if err := c.call(http.MethodPost, "/v1/workers/"+apijson.Ref(c.WID)+"/requeue", apijson.Trial{DryRun: c.DryRun}, &changed); err != nil {
		return err
	}
	return c.print(changed, reportOfJobs(choose(c.DryRun, "Would enqueue", "Enqueued"), changed.Count))
}
