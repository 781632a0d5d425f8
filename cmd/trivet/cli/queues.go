package cli

import (
	"net/http"

	"trivet/transport/apijson"
)

type queuesCmd struct {
	List   queuesListCmd   `cmd:"" default:"withargs" help:"List the queues."`
	Pause  queuesPauseCmd  `cmd:"" help:"Hand out none of a queue's jobs."`
	Resume queuesResumeCmd `cmd:"" help:"End a queue's pause."`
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
	return list(&c.listing, "/v1/queues", c.query(), "QUEUE\tSIZE\tLATENCY\tSTATE", func(q apijson.Queue) []any {
		return []any{q.Name, q.Size, roughly(q.LatencyMS), choose(q.Paused, "paused", "active")}
	})
}

func (c *queuesPauseCmd) Run() error {
	return c.act(http.MethodPost, queuePath(c.Queue)+"/pause", nil, "Paused "+c.Queue+".")
}

func (c *queuesResumeCmd) Run() error {
	return c.act(http.MethodPost, queuePath(c.Queue)+"/resume", nil, "Resumed "+c.Queue+".")
}
