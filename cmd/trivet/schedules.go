package main

import (
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"trivet/fsm/schedule"
	"trivet/transport/httpapi"
)

type schedulesCmd struct {
	List   schedulesListCmd   `cmd:"" default:"withargs" help:"List the schedules."`
	Set    schedulesSetCmd    `cmd:"" help:"Plan a run, in place of any with its id."`
	Remove schedulesRemoveCmd `cmd:"" help:"Remove a schedule."`
}

type rulesCmd struct {
	List   rulesListCmd   `cmd:"" default:"withargs" help:"List the rules, with their next runs and last failures."`
	Set    rulesSetCmd    `cmd:"" help:"Add or replace a rule."`
	Remove rulesRemoveCmd `cmd:"" help:"Remove a rule."`
}

type oneID struct {
	ID string `arg:"" help:"Its id."`
	remote
}

type (
	schedulesRemoveCmd struct{ oneID }
	rulesRemoveCmd     struct{ oneID }
	rulesListCmd       struct{ named }
)

type schedulesListCmd struct {
	Status string `env:"-" enum:",planned,triggered,executed,failed" default:"" placeholder:"STATUS" help:"Only those that are planned, triggered, executed or failed."`
	named
}

func (c *schedulesListCmd) Run() error {
	query := c.query()
	query.Set("status", c.Status)
	return list(&c.listing, "/v1/schedules", query, "ID\tAT\tSTATUS\tRULE\tNOTE", func(s httpapi.Schedule) []any {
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
	return c.act(http.MethodPut, "/v1/schedules/"+httpapi.Ref(c.ID), httpapi.NewSchedule{At: at}, "Planned "+c.ID+" for "+at+".")
}

func (c *schedulesRemoveCmd) Run() error {
	return c.act(http.MethodDelete, "/v1/schedules/"+httpapi.Ref(c.ID), nil, "Removed "+c.ID+".")
}

func (c *rulesListCmd) Run() error {
	return list(&c.listing, "/v1/rules", c.query(), "ID\tPATTERN\tRUNNER\tARGS\tNEXT RUN\tLAST FAILURE", func(r httpapi.Rule) []any {
		next, failure := choose(r.NextRunUnknown, "unknown", ""), ""
		if r.NextRun != nil {
			next = cell(r.NextRun.At)
		}
		if r.LastFailure != nil {
			failure = cell(r.LastFailure.EndedAt) + " " + r.LastFailure.Note
		}
		return []any{r.ID, r.Pattern, r.Runner, strings.Join(r.Args, " "), next, failure}
	})
}

type rulesSetCmd struct {
	oneID
	Pattern string   `arg:"" help:"It runs the schedules whose ids start with this."`
	Runner  string   `arg:"" help:"shell, direct, http, awf, amqp, redis, faktory or signal."`
	Args    []string `arg:"" sep:"none" help:"The runner's arguments. Put -- before them if any starts with a dash."`
}

func (c *rulesSetCmd) Run() error {
	if slices.ContainsFunc(c.Args, func(arg string) bool { return !utf8.ValidString(arg) }) {
		return usageError("the runner's arguments must be UTF-8")
	}
	rule := httpapi.NewRule{Pattern: httpapi.Ref(c.Pattern), Runner: schedule.Kind(c.Runner), Args: c.Args}
	return c.act(http.MethodPut, "/v1/rules/"+httpapi.Ref(c.ID), rule, "Set "+c.ID+".")
}

func (c *rulesRemoveCmd) Run() error {
	return c.act(http.MethodDelete, "/v1/rules/"+httpapi.Ref(c.ID), nil, "Removed "+c.ID+".")
}

// moment turns +DURATION into the time that is so far from now, and leaves other text to the node.
func moment(text string) (string, error) {
	if !strings.HasPrefix(text, "+") {
		return text, nil
	}
	delay, err := time.ParseDuration(text)
	if err != nil {
		return "", usageError("%q is not a duration such as +90s or +2h", text)
	}
	return time.Now().Add(delay).UTC().Format(time.RFC3339Nano), nil
}
