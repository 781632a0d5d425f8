package cli

import (
	"net/http"

	"trivet/transport/apijson"
)

type queuesCmd struct {
	List     queuesListCmd     `cmd:"" default:"withargs" help:"List the queues."`
	Pause    queuesPauseCmd    `cmd:"" help:"Hand out none of a queue's jobs."`
	Resume   queuesResumeCmd   `cmd:"" help:"End a queue's pause."`
	Clear    queuesClearCmd    `cmd:"" help:"Delete a queue's waiting jobs, its name and its pause. Its policy and throttle stay."`
	Set      queuesSetCmd      `cmd:"" help:"Set a queue's policy: rate, groups, priorities, back-off, actions on errors, rescue."`
	Unset    queuesUnsetCmd    `cmd:"" help:"Remove a queue's policy."`
	Policies queuesPoliciesCmd `cmd:"" help:"List the policies."`
	Groups   queuesGroupsCmd   `cmd:"" help:"List a queue's largest groups."`
}

type oneQueue struct {
	Queue string `arg:"" help:"The queue's name."`
	remote
}

type (
	queuesListCmd   struct{ named }
	queuesPauseCmd  struct{ oneQueue }
	queuesResumeCmd struct{ oneQueue }
)

func queuePath(name string) string { return "/v1/queues/" + apijson.Ref(name) }

func (c *queuesListCmd) Run() error {
	return list(&c.listing, "/v1/queues", c.query(), "QUEUE\tSIZE\tLATENCY\tSTATE\tBUSY\tWORKERS\tWAITING FOR", func(q apijson.Queue) []any {
		var workers any = ""
		if q.Workers != nil {
			workers = *q.Workers
		}
		return []any{q.Name, q.Size, roughly(q.LatencyMS), choose(q.Paused, "paused", "active"), q.Busy, workers, q.WaitingFor}
	})
}

func (c *queuesPauseCmd) Run() error {
	return c.act(http.MethodPost, queuePath(c.Queue)+"/pause", nil, "Paused "+c.Queue+".")
}

func (c *queuesResumeCmd) Run() error {
	return c.act(http.MethodPost, queuePath(c.Queue)+"/resume", nil, "Resumed "+c.Queue+".")
}

type queuesClearCmd struct {
	DryRun bool `env:"-" help:"Only say how many jobs that would be."`
	oneQueue
}

func (c *queuesClearCmd) Run() error {
	var queue apijson.Queue
	if err := c.call(http.MethodGet, queuePath(c.Queue), nil, &queue); err != nil {
		return err
	}
	if !c.DryRun {
		if err := c.call(http.MethodDelete, queuePath(c.Queue), nil, nil); err != nil {
			return err
		}
	}
	return c.print(apijson.Changed{Count: queue.Size}, reportOfJobs(choose(c.DryRun, "Would delete", "Deleted"), queue.Size))
}
