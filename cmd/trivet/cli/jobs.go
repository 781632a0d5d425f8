package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"time"

	"trivet/cmd/trivet/cli/apiclient"
	"trivet/cmd/trivet/exit"
	"trivet/runners/parse"
	"trivet/transport/apijson"
)

type jobsCmd struct {
	Push   jobsPushCmd   `cmd:"" help:"Push a job, and print its jid."`
	List   jobsListCmd   `cmd:"" default:"withargs" help:"List or search the jobs of a queue or a set."`
	Retry  jobsRetryCmd  `cmd:"" set:"timeout=5m" help:"Enqueue dead jobs, retries or scheduled jobs now."`
	Kill   jobsKillCmd   `cmd:"" set:"timeout=5m" help:"Move retries or scheduled jobs to the dead set."`
	Delete jobsDeleteCmd `cmd:"" set:"timeout=5m" help:"Delete dead jobs, retries or scheduled jobs."`
}

type jobsPushCmd struct {
	Type   string `arg:"" help:"The job's type."`
	Args   string `arg:"" optional:"" default:"[]" help:"Its arguments, as a JSON array."`
	Queue  string `env:"-" default:"default" help:"Its queue."`
	JID    string `env:"-" name:"jid" help:"Its id. The default is random."`
	At     string `env:"-" placeholder:"TIME" help:"Run it no earlier than this: '2030-01-02 09:00' (UTC), RFC 3339, +10m or @SECONDS since 1970."`
	Retry  int64  `env:"-" default:"25" help:"How often to retry it. 0 discards it if it fails, and --retry=-1 sends it to the dead set."`
	Custom string `env:"-" default:"{}" placeholder:"JSON" help:"Its custom values, as a JSON object."`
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
	case !json.Valid([]byte(c.Custom)):
		return exit.Usagef("--custom must be a JSON object")
	}
	job := struct {
		JID    string          `json:"jid,omitempty"`
		Type   string          `json:"jobtype"`
		Queue  string          `json:"queue"`
		At     string          `json:"at,omitempty"`
		Retry  int64           `json:"retry"`
		Args   json.RawMessage `json:"args"`
		Custom json.RawMessage `json:"custom"`
	}{c.JID, c.Type, c.Queue, at, c.Retry, json.RawMessage(c.Args), json.RawMessage(c.Custom)}
	var pushed apijson.Pushed
	if err := c.call(http.MethodPost, "/v1/jobs", job, &pushed); err != nil {
		return err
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
}

type jobsListCmd struct {
	From  string `arg:"" optional:"" enum:"queue,scheduled,retries,dead" default:"queue" help:"What to list: ${enum}."`
	Queue string `env:"-" help:"Which queue (default \"default\")."`
	jobSearch
	listing
}

func (c *jobsListCmd) Run() error {
	path := "/v1/jobs/" + c.From
	switch {
	case c.From == "queue":
		path = queuePath(cmp.Or(c.Queue, "default")) + "/jobs"
	case c.Queue != "":
		return exit.Usagef("--queue does not go with %s; try --search", c.From)
	}
	query := url.Values{"q": {c.Text}, "jobtype": {c.JobType}, "jid": {c.JID}}
	const header = "KEY\tJID\tQUEUE\tTYPE\tTIME\tARGS\tERROR"
	err := list(&c.listing, path, query, header, func(job apijson.Job) []any {
		var cause string
		if job.Failure != nil {
			cause = job.Failure.ErrType + ": " + job.Failure.Message
		}
		return []any{job.Key, job.JID, job.Queue, job.Type, cmp.Or(job.At, job.EnqueuedAt), job.Args, cause}
	})
	if refusal, ok := errors.AsType[*apiclient.Error](err); ok && refusal.Status == http.StatusNotFound && c.From == "queue" && c.Queue == "" {
		return c.print([]apijson.Job{}, header) // the default queue exists only once it has had a job
	}
	return err
}

// jobSelection holds the arguments of the commands that act on jobs of a set.
type jobSelection struct {
	Set  string   `arg:"" enum:"scheduled,retries,dead" help:"Where the jobs are: ${enum}."`
	Keys []string `arg:"" optional:"" name:"key" help:"Their keys, from the listing."`
	All  bool     `env:"-" help:"Every job of the set."`
	jobSearch
	remote
}

func (c *jobSelection) move(action, did string) error {
	selection := apijson.Selection{Keys: c.Keys, Search: apijson.Search(c.jobSearch), All: c.All}
	if selection.Ways() != 1 {
		return exit.Usagef("give keys, or any of --search, --type and --jid, or --all")
	}
	var changed apijson.Changed
	if err := c.call(http.MethodPost, "/v1/jobs/"+c.Set+"/"+action, selection, &changed); err != nil {
		return err
	}
	report := fmt.Sprintf("%s %d %s.", did, changed.Count, choose(changed.Count == 1, "job", "jobs"))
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

func (c *jobsRetryCmd) Run() error  { return c.move("retry", "Enqueued") }
func (c *jobsKillCmd) Run() error   { return c.move("kill", "Killed") }
func (c *jobsDeleteCmd) Run() error { return c.move("delete", "Deleted") }

// jsonArgument drops the byte-order mark that "$(cat args.json)" may bring along.
func jsonArgument(text string) string { return string(parse.UTF8([]byte(text))) }
