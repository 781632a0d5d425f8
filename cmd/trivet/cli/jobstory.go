package cli

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"trivet/transport/apijson"
)

type oneJob struct {
	JID string `arg:"" name:"jid" help:"The job's id."`
	remote
}

type (
	jobsShowCmd    struct{ oneJob }
	jobsCancelCmd  struct{ oneJob }
	jobsRequeueCmd struct{ oneJob }
)

func (c *jobsShowCmd) Run() error    { return c.tell(http.MethodGet, "") }
func (c *jobsCancelCmd) Run() error  { return c.tell(http.MethodPost, "/cancel") }
func (c *jobsRequeueCmd) Run() error { return c.tell(http.MethodPost, "/requeue") }

func (c *oneJob) tell(method, action string) error {
	var story apijson.Story
	if err := c.call(method, "/v1/jids/"+apijson.Ref(c.JID)+action, nil, &story); err != nil {
		return err
	}
	return c.print(story, storyLines(story)...)
}

func storyLines(story apijson.Story) (lines []string) {
	add := func(label string, value any) {
		if text := cell(value); text != "-" {
			lines = append(lines, label+"\t"+text)
		}
	}
	add("jid", story.JID)
	add("type", cmp.Or(story.Wrapped, story.Type))
	add("queue", story.Queue)
	if story.Priority != 0 {
		add("priority", story.Priority)
	}
	add("state", story.State+choose(story.Cancelling, ", and will not be retried", ""))
	add("reason", choose(story.Job.Reason == story.State, "", story.Job.Reason))
	add("waiting for", describeWait(story.Wait))
	if story.Wait.Reason == "" {
		add("ended", story.At)
	}
	add("batch", story.Batch)
	add("args", story.Args)
	if story.Failure != nil {
		add("last error", errorOf(story.Job))
		for _, line := range story.Failure.Backtrace {
			add("", line)
		}
	}
	if story.Others > 0 {
		add("same jid", fmt.Sprintf("%d more; jobs list --jid shows them", story.Others))
	}
	if len(story.Attempts) > 0 {
		lines = append(lines, "", "ATTEMPT\tWORKER\tSTARTED\tTOOK\tERROR")
	}
	for i, a := range story.Attempts {
		lines = append(lines, fmt.Sprintf("%d\t%s\t%s\t%v\t%s", i+1, cell(a.WID), cell(a.StartedAt), exactly(a.DurationMS), cell(a.Error)))
	}
	return lines
}

func exactly(milliseconds int64) time.Duration { return time.Duration(milliseconds) * time.Millisecond }

func describeWait(w apijson.Wait) string {
	text := w.Reason
	switch w.Reason {
	case "time", "rate":
		text += ", until " + cell(w.Until)
	case "turn":
		text += fmt.Sprintf(", with %d ahead", *cmp.Or(w.Ahead, new(0)))
	case "worker":
		text += ": nobody fetches from its queue"
	case "lock":
		text += " " + w.Lock
		for _, h := range w.Holders {
			text += ", held by " + choose(h.JID != "", "job "+h.JID, "a client "+cmp.Or(h.Address, fmt.Sprint("with fence ", h.Fence)))
		}
	}
	if w.Group != nil {
		text += fmt.Sprintf(", in group %q", *w.Group)
	}
	return text
}

func errorOf(job apijson.Job) string {
	if job.Failure == nil {
		return ""
	}
	return job.Failure.ErrType + ": " + job.Failure.Message
}

type jobsErrorsCmd struct {
	Set string `arg:"" optional:"" enum:"retries,dead" default:"retries" help:"Whose errors: ${enum}."`
	listing
}

func (c *jobsErrorsCmd) Run() error {
	return list(&c.listing, "/v1/errors", url.Values{"set": {c.Set}}, "JOBS\tLAST\tTYPES\tERROR", func(g apijson.ErrorGroup) []any {
		return []any{g.Count, g.LastAt, strings.Join(g.JobTypes, ","), g.Error}
	})
}

type jobsTypesCmd struct {
	Window string `env:"-" default:"all" enum:"all,hour,day" help:"Count the last hour, the last day, or all. For all, the times are of the last day."`
	named
}

func (c *jobsTypesCmd) Run() error {
	query := c.query()
	if c.Window != "all" {
		query.Set("window", c.Window)
	}
	return list(&c.listing, "/v1/jobtypes", query, "TYPE\tPROCESSED\tFAILED\tWAIT P50\tWAIT P95\tRUN P50\tRUN P95", func(t apijson.JobType) []any {
		return []any{t.Name, t.Processed, t.Failed, exactly(t.WaitP50MS), exactly(t.WaitP95MS), exactly(t.RunP50MS), exactly(t.RunP95MS)}
	})
}

type jobsUniquesCmd struct {
	List    uniquesListCmd    `cmd:"" default:"withargs" help:"List the locks that shut out duplicates of unique jobs."`
	Release uniquesReleaseCmd `cmd:"" help:"Let the duplicates of one job in again."`
}

type uniquesListCmd struct {
	JobType string `env:"-" name:"type" help:"Only the locks of jobs of this type."`
	JID     string `env:"-" name:"jid" help:"Only the lock of the job with this jid."`
	listing
}

func (c *uniquesListCmd) Run() error {
	query := url.Values{"jobtype": {c.JobType}, "jid": {c.JID}}
	return list(&c.listing, "/v1/uniques", query, "ID\tJID\tQUEUE\tTYPE\tLEFT", func(u apijson.UniqueLock) []any {
		return []any{u.ID, u.JID, u.Queue, u.Type, roughly(u.RemainingMS)}
	})
}

type uniquesReleaseCmd struct {
	ID string `arg:"" help:"The lock's id, from the listing."`
	remote
}

func (c *uniquesReleaseCmd) Run() error {
	return c.act(http.MethodDelete, "/v1/uniques/"+url.PathEscape(c.ID), nil, "Released the lock.")
}
