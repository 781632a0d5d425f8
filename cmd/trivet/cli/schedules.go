package cli

import (
	"net/http"
	"time"

	"trivet/cmd/trivet/exit"
	"trivet/runners/parse"
	"trivet/transport/apijson"
)

type schedulesCmd struct {
	List   schedulesListCmd   `cmd:"" default:"withargs" help:"List the schedules."`
	Set    schedulesSetCmd    `cmd:"" help:"Plan a run, in place of any with its id."`
	Remove schedulesRemoveCmd `cmd:"" help:"Remove a schedule."`
}

type oneID struct {
	ID string `arg:"" help:"Its id."`
	remote
}

type schedulesRemoveCmd struct{ oneID }

type schedulesListCmd struct {
	Status string `env:"-" enum:",planned,triggered,executed,failed" default:"" placeholder:"STATUS" help:"Only those that are planned, triggered, executed or failed."`
	named
}

func (c *schedulesListCmd) Run() error {
	query := c.query()
	query.Set("status", c.Status)
	return list(&c.listing, "/v1/schedules", query, "ID\tAT\tSTATUS\tRULE\tNOTE", func(s apijson.Schedule) []any {
		return []any{s.ID, s.At, s.Status, s.RuleID, s.Note}
	})
}

type schedulesSetCmd struct {
	oneID
	At string `arg:"" name:"time" help:"When, as in '2030-01-02 09:00' (UTC), RFC 3339, +7d, now or @SECONDS since 1970."`
}

func (c *schedulesSetCmd) Run() error {
	at, err := moment("the time", c.At)
	if err != nil {
		return err
	}
	if _, err := parse.ToWall(at); err != nil {
		return exit.With(exit.Usage, err)
	}
	warnIfPast(at, "the schedule runs at once")
	text := at.Format(time.RFC3339Nano)
	return c.act(http.MethodPut, "/v1/schedules/"+apijson.Ref(c.ID), apijson.NewSchedule{At: text}, "Planned "+c.ID+" for "+text+".")
}

func (c *schedulesRemoveCmd) Run() error {
	return c.act(http.MethodDelete, "/v1/schedules/"+apijson.Ref(c.ID), nil, "Removed "+c.ID+".")
}
