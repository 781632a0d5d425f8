package cli

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"time"

	"trivet/cmd/trivet/exit"
	"trivet/fsm/jobs"
	"trivet/runners/parse"
	"trivet/transport/apijson"
)

type jobsCmd struct {
	Push    jobsPushCmd    `cmd:"" help:"Push a job, and print its jid."`
	List    jobsListCmd    `cmd:"" default:"withargs" help:"List or search the jobs of a queue or a set, the busy ones, or the history."`
	Show    jobsShowCmd    `cmd:"" help:"Tell one job's story: where it is, its attempts, and why it waits."`
	Cancel  jobsCancelCmd  `cmd:"" help:"End a job that is not running. A running one is not retried if it fails."`
	Requeue jobsRequeueCmd `cmd:"" help:"Enqueue one job now, even if a worker holds it."`
	Errors  jobsErrorsCmd  `cmd:"" help:"Group retries or dead jobs by their error."`
	Types   jobsTypesCmd   `cmd:"" help:"Show counts and times by job type."`
	Uniques jobsUniquesCmd `cmd:"" help:"List and release the locks of unique jobs."`
	Retry   jobsRetryCmd   `cmd:"" set:"timeout=5m" help:"Enqueue dead jobs, retries or scheduled jobs now."`
	Kill    jobsKillCmd    `cmd:"" set:"timeout=5m" help:"Move retries or scheduled jobs to the dead set."`
	Delete  jobsDeleteCmd  `cmd:"" set:"timeout=5m" help:"Delete dead jobs, retries or scheduled jobs."`
}

type jobsPushCmd struct {
	Type     string `arg:"" help:"The job's type."`
	Args     string `arg:"" optional:"" default:"[]" help:"Its arguments, as a JSON array."`
	Queue    string `env:"-" default:"default" help:"Its queue."`
	JID      string `env:"-" name:"jid" help:"Its id. The default is random."`
	At       string `env:"-" placeholder:"TIME" help:"Run it no earlier than this: '2030-01-02 09:00' (UTC), RFC 3339, +10m or @SECONDS since 1970."`
	Retry    int64  `env:"-" default:"25" help:"How often to retry it. 0 discards it if it fails, and --retry=-1 sends it to the dead set."`
	Priority int64  `env:"-" placeholder:"1-9" help:"Its priority, if its queue's policy honours them. 9 goes first."`
	Custom   string `env:"-" default:"{}" placeholder:"JSON" help:"Its custom values, as a JSON object."`
	remote
}

func (c *jobsPushCmd) Run() error {
	at, err := c.at()
	c.Args, c.Custom = jsonArgument(c.Args), jsonArgument(c.Custom)
	switch {
	case err != nil:
		return err
	case !json.Valid([]byte(c.Args)):
		return exit.Usagef(`the arguments must be a JSON array, such as '[1, "two"]'`)
	case c.Priority < 0 || c.Priority > 9:
		return exit.Usagef("--priority must be from 1 to 9")
	case !json.Valid([]byte(c.Custom)):
		return exit.Usagef("--custom must be a JSON object")
	}
	job := struct {
		JID      string          `json:"jid,omitempty"`
		Type     string          `json:"jobtype"`
		Queue    string          `json:"queue"`
		At       string          `json:"at,omitempty"`
		Retry    int64           `json:"retry"`
		Args     json.RawMessage `json:"args"`
		Custom   json.RawMessage `json:"custom"`
		Priority int64           `json:"priority,omitempty"`
	}{c.JID, c.Type, c.Queue, at, c.Retry, json.RawMessage(c.Args), json.RawMessage(c.Custom), c.Priority}
	var pushed apijson.Pushed
	if err := c.call(http.MethodPost, "/v1/jobs", job, &pushed); err != nil {
		return err
	}
	if c.Priority != 0 && c.Priority != jobs.DefaultPriority && pushed.Priority == 0 {
		fmt.Fprintln(os.Stderr, "trivet: the job was pushed without its priority, which needs feature level 3")
	}
	return c.print(pushed, pushed.JID)
}

// at returns the job's time as RFC 3339, or "". It shows it on standard error, since the output is the jid alone.
func (c *jobsPushCmd) at() (string, error) {
	if c.At == "" {
		return "", nil
	}
	at, err := moment("--at", c.At)
	if err != nil {
		return "", err
	}
	text := at.Format(time.RFC3339Nano)
	if at.After(time.Now()) {
		fmt.Fprintln(os.Stderr, "trivet: --at is", text)
	}
	warnIfPast(at, "the job is enqueued at once")
	return text, nil
}

// jobSearch holds the flags that pick jobs.
type jobSearch struct {
	Text    string `env:"-" name:"search" placeholder:"TEXT" help:"Only jobs with this in their jid, type, queue, arguments, custom values or error."`
	JobType string `env:"-" name:"type" help:"Only jobs of this type."`
	JID     string `env:"-" name:"jid" help:"Only jobs with this jid."`
	Error   string `env:"-" placeholder:"TEXT" help:"Only the jobs of this group of \"jobs errors\"."`
}

// jobSelection holds the arguments of the commands that act on jobs of a set.
type jobSelection struct {
	Set    string   `arg:"" enum:"scheduled,retries,dead,history" help:"Where the jobs are: ${enum}."`
	Keys   []string `arg:"" optional:"" name:"key" help:"Their keys, from the listing."`
	All    bool     `env:"-" help:"Every job of the set."`
	DryRun bool     `env:"-" help:"Only say how many jobs that would be."`
	jobSearch
	remote
}

func (c *jobSelection) move(action, did, would string) error {
	selection := apijson.Selection{Keys: c.Keys, Search: apijson.Search(c.jobSearch), All: c.All, Trial: apijson.Trial{DryRun: c.DryRun}}
	if selection.Ways() != 1 {
		return exit.Usagef("give keys, or any of --search, --type, --jid and --error, or --all")
	}
	if c.Set == "history" && (action != "delete" || !c.All) {
		return exit.Usagef("the history can only be deleted whole: trivet jobs delete history --all")
	}
	var changed apijson.Changed
	if err := c.call(http.MethodPost, "/v1/jobs/"+c.Set+"/"+action, selection, &changed); err != nil {
		return err
	}
	report := reportOfJobs(choose(c.DryRun, would, did), changed.Count)
	if err := c.print(changed, report); err != nil || changed.Count >= len(c.Keys) {
		return err
	}
	return fmt.Errorf("%d of the keys named no job in %s", len(c.Keys)-changed.Count, c.Set)
}

type (
	jobsRetryCmd  struct{ jobSelection }
	jobsKillCmd   struct{ jobSelection }
	jobsDeleteCmd struct{ jobSelection }
)

func (c *jobsRetryCmd) Run() error  { return c.move("retry", "Enqueued", "Would enqueue") }
func (c *jobsKillCmd) Run() error   { return c.move("kill", "Killed", "Would kill") }
func (c *jobsDeleteCmd) Run() error { return c.move("delete", "Deleted", "Would delete") }

func reportOfJobs(verb string, count int) string {
	return fmt.Sprintf("%s %d %s.", verb, count, choose(count == 1, "job", "jobs"))
}

// jsonArgument drops the byte-order mark that "$(cat args.json)" may bring along.
func jsonArgument(text string) string { return string(parse.UTF8([]byte(text))) }
