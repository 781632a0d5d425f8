package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/alecthomas/kong"

	"trivet/cmd/trivet/exit"
	"trivet/fsm/cron"
	"trivet/fsm/op"
	"trivet/runners/cronspec"
	"trivet/runners/parse"
	"trivet/transport/apijson"
	"trivet/transport/jobjson"
)

type cronCmd struct {
	List   cronListCmd   `cmd:"" default:"withargs" help:"List the cron entries."`
	Set    cronSetCmd    `cmd:"" help:"Add or replace a cron entry."`
	Remove cronRemoveCmd `cmd:"" help:"Remove a cron entry. The jobs and schedules that it made stay."`
	Runs   cronRunsCmd   `cmd:"" help:"List an entry's latest runs, and how they ended."`
	RunNow cronRunCmd    `cmd:"" name:"run" help:"Run an entry now."`
	Pause  cronPauseCmd  `cmd:"" help:"Stop an entry's occurrences."`
	Resume cronResumeCmd `cmd:"" help:"End an entry's pause."`
}

func cronPath(name string) string { return "/v1/cron/" + apijson.Ref(name) }

type cronListCmd struct {
	remote
}

func (c *cronListCmd) Run() error {
	entries := []apijson.CronEntry{}
	for cursor, more := "", true; more; more = cursor != "" {
		var page apijson.Page[apijson.CronEntry]
		if err := c.call(http.MethodGet, fmt.Sprintf("/v1/cron?limit=%d&cursor=%s", apijson.MaxPageItems, cursor), nil, &page); err != nil {
			return err
		}
		entries, cursor = append(entries, page.Items...), page.Next
	}
	return c.print(entries, cronTable(entries...)...)
}

func cronTable(entries ...apijson.CronEntry) []string {
	lines := []string{"NAME\tSCHEDULE\tZONE\tDOES\tMISSED\tNEXT\tLAST\tRUNS\tSKIPPED\tNOTE\tOUTCOME"}
	for _, e := range entries {
		does := "rule " + e.Rule
		if e.Job != nil {
			does = e.Job.Type + " on " + e.Job.Queue
		}
		zone, _ := time.LoadLocation(e.TimeZone) // without its data, UTC will do
		local := func(t time.Time) string {
			return choose(t.IsZero(), "-", t.In(cmp.Or(zone, time.UTC)).Format(time.RFC3339))
		}
		lines = append(lines, fmt.Sprintf("%s\t%s\t%s\t%s\t%s\t%s\t%s\t%d\t%d\t%s\t%s",
			e.Name, e.Schedule, e.TimeZone, cell(does), e.Missed, choose(e.Paused, "paused", local(e.NextAt)), local(e.LastAt), e.Runs, e.Skipped, cell(e.Note), cronOutcome(e)))
	}
	return lines
}

func cronOutcome(e apijson.CronEntry) string {
	if e.FailedInARow > 0 {
		return fmt.Sprintf("failed, %d in a row", e.FailedInARow)
	}
	return cell(e.LastOutcome)
}

type cronSetCmd struct {
	Name     string        `arg:"" help:"Name of the entry."`
	Schedule string        `arg:"" help:"Cron expression, in quotes: five fields, six with seconds first, @daily or \"@every 90s\"."`
	TimeZone string        `env:"-" default:"UTC" help:"Zone of the expression, such as Europe/Paris."`
	Missed   string        `env:"-" default:"once" enum:"skip,once,all" help:"Which missed occurrences still run: skip, once or all."`
	Grace    time.Duration `env:"-" default:"1m" help:"How late an occurrence may be before it counts as missed."`
	Overlap  string        `env:"-" default:"allow" enum:"allow,skip,queue" help:"What becomes of an occurrence while an earlier run has not ended: allow, skip or queue."`

	Rule         string `env:"-" group:"Rule" placeholder:"ID" help:"Fire this rule."`
	Retries      int64  `env:"-" group:"Rule" placeholder:"N" help:"How often a failed run is tried again."`
	Backoff      string `env:"-" group:"Rule" placeholder:"DURATION" help:"The wait before the first retry, if not 1s. It doubles for each further one."`
	TimeoutAfter string `env:"-" group:"Rule" placeholder:"DURATION" help:"Kill an attempt that takes longer."`

	Job        string  `env:"-" group:"Job" placeholder:"TYPE" help:"Push a Faktory job of this type."`
	Queue      string  `env:"-" group:"Job" placeholder:"NAME" help:"Its queue, if not default."`
	Args       string  `env:"-" group:"Job" placeholder:"JSON" help:"Its arguments, as an array."`
	Custom     string  `env:"-" group:"Job" placeholder:"JSON" help:"Its custom fields, as an object."`
	Retry      *int64  `env:"-" group:"Job" placeholder:"N" help:"How often it is retried, if not 25 times."`
	ReserveFor seconds `env:"-" group:"Job" placeholder:"SECONDS" help:"How long a worker may hold it, in seconds or as in 30m."`
	remote
}

// seconds is a flag that takes a number of seconds, or a duration.
type seconds int64

func (s *seconds) UnmarshalText(text []byte) error {
	n, err := parse.Seconds(string(text))
	*s = seconds(n)
	return err
}

func (c *cronSetCmd) Run(ctx *kong.Context) error {
	if slices.ContainsFunc(ctx.Path, func(step *kong.Path) bool { return step.Flag != nil && step.Flag.Name == "timeout" }) && c.Rule != "" && c.TimeoutAfter == "" {
		fmt.Fprintln(os.Stderr, "trivet: warning: --timeout is how long to wait for a node; --timeout-after limits the entry's runs")
	}
	given, err := c.entry()
	if err != nil {
		return exit.With(exit.Usage, err)
	}
	warnOfSchedule(given)
	if err := c.call(http.MethodPut, cronPath(c.Name), given, nil); err != nil {
		return err
	}
	var entry apijson.CronEntry
	if err := c.call(http.MethodGet, cronPath(c.Name), nil, &entry); err != nil {
		return fmt.Errorf("the entry was set, but cannot be shown: %w", err)
	}
	result := struct {
		apijson.CronEntry
		Upcoming []time.Time `json:"upcoming"`
	}{entry, upcoming(entry)}
	lines := append(cronTable(entry), "", "Next times:")
	for _, at := range result.Upcoming {
		lines = append(lines, "  "+at.Format(time.RFC3339+" Monday"))
	}
	return c.print(result, lines...)
}

func warnOfSchedule(entry apijson.NewCronEntry) {
	if warning := cronspec.Warning(entry.Schedule); warning != "" {
		fmt.Fprintf(os.Stderr, "trivet: warning: %s: %s\n", entry.Name, warning)
	}
}

// upcoming returns an entry's next three times, on the clocks of its zone.
func upcoming(entry apijson.CronEntry) (times []time.Time) {
	schedule, err := cronspec.Parse(entry.Schedule, entry.TimeZone)
	if err != nil || entry.NextAt.IsZero() {
		return nil
	}
	for at := op.WallOf(entry.NextAt); at != op.Never && len(times) < 3; at = schedule.First(at).At {
		times = append(times, at.Time().In(schedule.Zone()))
	}
	return times
}

func (c *cronSetCmd) entry() (apijson.NewCronEntry, error) {
	c.Args, c.Custom = jsonArgument(c.Args), jsonArgument(c.Custom)
	entry := apijson.NewCronEntry{
		Name: c.Name, Schedule: c.Schedule, TimeZone: c.TimeZone, Missed: cron.Policy(c.Missed),
		GraceSeconds: int32(min(c.Grace/time.Second, math.MaxInt32)), Rule: c.Rule,
		Retries: c.Retries, Backoff: c.Backoff, Timeout: c.TimeoutAfter,
	}
	if c.Overlap != "allow" { // nodes of an earlier release do not know the field
		entry.Overlap = c.Overlap
	}
	switch {
	case (c.Job == "") == (c.Rule == ""):
		return entry, errors.New("give either --job or --rule")
	case c.Grace < time.Second || c.Grace%time.Second != 0:
		return entry, errors.New("--grace must be whole seconds, and at least 1s")
	case c.Args != "" && !json.Valid([]byte(c.Args)):
		return entry, errors.New(`--args is not JSON; expected an array such as '[1,"two"]'`)
	case c.Custom != "" && !json.Valid([]byte(c.Custom)):
		return entry, errors.New(`--custom is not JSON; expected an object such as '{"lock":"report"}'`)
	case c.Job != "":
		entry.Job = &apijson.CronJob{
			Type: c.Job, Queue: c.Queue, Args: json.RawMessage(c.Args), Custom: json.RawMessage(c.Custom),
			Retry: c.Retry, ReserveFor: int64(c.ReserveFor),
		}
	case c.Queue+c.Args+c.Custom != "" || c.Retry != nil || c.ReserveFor != 0:
		return entry, errors.New("--queue, --args, --custom, --retry and --reserve-for go with --job")
	}
	// Nodes of an earlier release would misread some forms that the check tidies.
	spec, err := entry.Spec(jobjson.DefaultLimits)
	entry.Schedule, entry.TimeZone = spec.Schedule, spec.Zone
	return entry, err
}

type cronRemoveCmd struct{ oneCronEntry }

func (c *cronRemoveCmd) Run() error {
	return c.act(http.MethodDelete, cronPath(c.Name), nil, "Removed "+c.Name+".")
}
