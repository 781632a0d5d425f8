package cli

import (
	"cmp"
	"net/url"

	"trivet/cmd/trivet/exit"
	"trivet/transport/apijson"
)

const jobsHeader = "KEY\tJID\tQUEUE\tTYPE\tTIME\tARGS\tERROR"

type jobsListCmd struct {
	From  string `arg:"" optional:"" enum:",queue,scheduled,retries,dead,busy,history" default:"" help:"What to list: queue (the default), scheduled, retries, dead, busy or history. With --jid alone, all of them."`
	Queue string `env:"-" help:"Which queue (default \"default\")."`
	jobSearch
	listing
}

func (s *jobSearch) query() url.Values {
	query := url.Values{"q": {s.Text}, "jobtype": {s.JobType}, "jid": {s.JID}}
	if s.Error != "" { // a node of an earlier release refuses the parameter
		query.Set("error", s.Error)
	}
	return query
}

func jobRow(job apijson.Job) []any {
	return []any{job.Key, job.JID, job.Queue, cmp.Or(job.Wrapped, job.Type), cmp.Or(job.At, job.EnqueuedAt), job.Args, errorOf(job)}
}

func (c *jobsListCmd) Run() error {
	switch inQueue := c.From == "" || c.From == "queue"; {
	case c.Queue != "" && !inQueue:
		return exit.Usagef("--queue does not go with %s; try --search", c.From)
	case c.From == "" && c.Queue == "" && c.JID != "":
		return c.listEverywhere()
	case inQueue:
		err := list(&c.listing, queuePath(cmp.Or(c.Queue, "default"))+"/jobs", c.query(), jobsHeader, jobRow)
		if isNotFound(err) && c.Queue == "" {
			return c.print([]apijson.Job{}, jobsHeader) // the default queue exists only once it has had a job
		}
		return err
	case c.From == "busy":
		return list(&c.listing, "/v1/reservations", c.query(), "JID\tQUEUE\tTYPE\tWORKER\tSTARTED\tLEFT\tARGS", func(r apijson.Reservation) []any {
			return []any{r.Job.JID, r.Job.Queue, cmp.Or(r.Job.Wrapped, r.Job.Type), r.WID, r.ReservedAt, roughly(r.RemainingMS), r.Job.Args}
		})
	case c.From == "history":
		return list(&c.listing, "/v1/jobs/history", c.query(), jobsHeader+"\tSTATE", jobRowWithState)
	default:
		return list(&c.listing, "/v1/jobs/"+c.From, c.query(), jobsHeader, jobRow)
	}
}

// listEverywhere lists the jobs with one jid, wherever they are.
func (c *jobsListCmd) listEverywhere() error {
	query := c.query()
	query.Del("jid")
	return list(&c.listing, "/v1/jids/"+apijson.Ref(c.JID)+"/jobs", query, jobsHeader+"\tSTATE", jobRowWithState)
}

func jobRowWithState(job apijson.Job) []any { return append(jobRow(job), job.State) }
