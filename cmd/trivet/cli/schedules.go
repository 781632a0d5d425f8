package cli

import (
	"net/http"
	"strings"
	"time"

	"trivet/cmd/trivet/exit"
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
	At string `arg:"" name:"time" help:"RFC 3339, 'YYYY-MM-DD HH:MM:SS' in UTC, nanoseconds since 1970, or +DURATION."`
}

func (c *schedulesSetCmd) Run() error {
	at, err := moment(c.At)
	if err != nil {
		return err
	}
	return c.act(http.MethodPut, "/v1/schedules/"+apijson.Ref(c.ID), apijson.NewSchedule{At: at}, "Planned "+c.ID+" for "+at+".")
}

func (c *schedulesRemoveCmd) Run() error {
	return c.act(http.MethodDelete, "/v1/schedules/"+apijson.Ref(c.ID), nil, "Removed "+c.ID+".")
}

// moment turns +DURATION into the time that is so far from now, and leaves other text to the node.
func moment(text string) (string, error) {
	if !strings.HasPrefix(text, "+") {
		return text, nil
	}
	delay, err := time.ParseDuration(text)
	if err != nil {
		return "", exit.Usagef("%q is not a duration such as +90s or +2h", text)
	}
	return time.Now().Add(delay).UTC().Format(time.RFC3339Nano), nil
}
