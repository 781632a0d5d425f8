package cli

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"trivet/cmd/trivet/exit"
	"trivet/fsm/schedule"
	"trivet/runners/parse"
	"trivet/runners/rulespec"
	"trivet/transport/apijson"
)

type rulesCmd struct {
	List   rulesListCmd   `cmd:"" default:"withargs" help:"List the rules, with their next runs and last failures."`
	Set    rulesSetCmd    `cmd:"" help:"Add or replace a rule."`
	Remove rulesRemoveCmd `cmd:"" help:"Remove a rule."`
}

type (
	rulesListCmd   struct{ named }
	rulesRemoveCmd struct{ oneID }
)

func (c *rulesListCmd) Run() error {
	return list(&c.listing, "/v1/rules", c.query(), "ID\tPATTERN\tRUNNER\tARGS\tNEXT RUN\tLAST FAILURE", func(r apijson.Rule) []any {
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
		return exit.Usagef("the runner's arguments must be UTF-8")
	}
	// A kind that this build does not know is left for the node to judge.
	kind, _ := parse.Choice(c.Runner, rulespec.Kinds()...)
	rule := apijson.NewRule{Pattern: apijson.Ref(c.Pattern), Runner: cmp.Or(kind, schedule.Kind(c.Runner)), Args: c.Args}
	return c.act(http.MethodPut, "/v1/rules/"+apijson.Ref(c.ID), rule, "Set "+c.ID+".")
}

func (c *rulesRemoveCmd) Run() error {
	return c.act(http.MethodDelete, "/v1/rules/"+apijson.Ref(c.ID), nil, "Removed "+c.ID+".")
}
