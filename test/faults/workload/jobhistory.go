package workload

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"time"

	"trivet/test/faults/history"
	"trivet/transport/apijson"
)

// withJobHistory has the jobs workload also hold the cluster's history of ended jobs against what its clients saw.
func withJobHistory(w Workload) Workload {
	finish, check := w.Finish, w.Check
	w.Finish = func(c *Client) error {
		if err := finish(c); err != nil {
			return err
		}
		return noteJobHistory(c)
	}
	w.Check = func(ops history.Ops) error { return errors.Join(check(ops), checkJobHistory(ops)) }
	return w
}

// noteJobHistory notes each remembered job, oldest first. The jid is the argument, since no client acted on the job.
func noteJobHistory(c *Client) error {
	var all []apijson.Job
	for cursor, more := "", true; more; {
		var page apijson.Page[apijson.Job]
		if err := c.api(http.MethodGet, "/v1/jobs/history?order=asc&limit=1000&cursor="+cursor, "", &page); err != nil {
			return err
		}
		all, cursor, more = append(all, page.Items...), page.Next, page.Next != ""
	}
	for _, job := range all {
		if job.Queue == jobQueue {
			c.Note(history.Op{Verb: "remembered", Arg: job.JID, Result: job.State})
		}
	}
	return nil
}

// checkJobHistory allows for the oldest records to have yielded to the memory budget.
func checkJobHistory(ops history.Ops) error {
	byJID, remembered := ops.ByKey(), map[string]bool{}
	completeFrom := time.Duration(math.MaxInt64)
	for _, record := range ops.Done("remembered") {
		job := byJID[record.Arg]
		if record.Result != "done" || remembered[record.Arg] || len(job.Tried("ack")) == 0 {
			return fmt.Errorf("the history invented or repeated the end of a job: %v, after %v", record, job)
		}
		remembered[record.Arg] = true
		if ack, acknowledged := timelyAck(job); acknowledged {
			completeFrom = min(completeFrom, ack.End)
		}
	}
	for jid, job := range byJID {
		if _, acknowledged := timelyAck(job); acknowledged && !remembered[jid] && job.Tried("ack")[0].Start > completeFrom {
			return fmt.Errorf("the history lacks a job that was acknowledged: %v", job)
		}
	}
	return nil
}
