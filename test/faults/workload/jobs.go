package workload

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"trivet/test/faults/history"
	"trivet/test/wire"
)

const (
	jobQueue    = "faults"
	reservation = 60 * time.Second // the shortest that the protocol allows
)

// jobs pushes jobs with unique ids, which are the operations' keys, and works most of them.
func jobs() Workload {
	return Workload{
		Name:   "jobs",
		Roles:  []Role{pushJob, workJob},
		Finish: drainJobs,
		Check:  checkJobs,
		Vital:  []string{"push", "fetch", "ack"},
	}
}

// pushJob records in Number the wall time before which the job must not be delivered.
func pushJob(c *Client) {
	job := wire.Job{ID: c.Unique(), Queue: jobQueue, ReserveFor: int(reservation.Seconds())}
	job.Args = []any{job.ID}
	push := history.Op{Verb: "push", Key: job.ID, Arg: fmt.Sprint(job.Args)}
	if c.OneIn(10) {
		at := time.Now().Add(time.Second)
		job.At, push.Number = at.Format(time.RFC3339Nano), at.UnixNano()
	}
	c.Faktory(push, func(f *wire.FaktoryClient, _ *history.Op) error { return f.Push(job) })
	c.Sleep(meanThinkTime) // lets the workers keep up
}

// fetchJob leaves the key empty if there was no job, and records the wall time in Number.
func fetchJob(c *Client) history.Op {
	return c.Faktory(history.Op{Verb: "fetch"}, func(f *wire.FaktoryClient, op *history.Op) error {
		job, _, err := f.Fetch(jobQueue)
		op.Key, op.Result, op.Number = job.ID, fmt.Sprint(job.Args), time.Now().UnixNano()
		return err
	})
}

func ackJob(c *Client, id string) history.Op {
	return c.Faktory(history.Op{Verb: "ack", Key: id}, func(f *wire.FaktoryClient, _ *history.Op) error { return f.Ack(id) })
}

func workJob(c *Client) {
	switch id := fetchJob(c).Key; {
	case id == "" || c.OneIn(20): // the job is left to its reservation
	case c.OneIn(20):
		c.Faktory(history.Op{Verb: "fail", Key: id}, func(f *wire.FaktoryClient, _ *history.Op) error { return f.Fail(id, "planned") })
	default:
		for ackJob(c, id).Outcome != history.OK && c.Sleep(meanThinkTime) {
			continue
		}
	}
}

// drainJobs works what is queued, then counts the jobs that the cluster still has.
func drainJobs(c *Client) error {
	for {
		var queued int
		count := c.Faktory(history.Op{Verb: "count"}, func(f *wire.FaktoryClient, op *history.Op) error {
			info, err := f.Info()
			queued = info.Queues[jobQueue]
			op.Number = int64(queued)
			for _, set := range []string{"Busy", "Scheduled", "Retries", "Dead"} {
				op.Number += int64(info.Tasks[set].Size)
			}
			return err
		})
		if queued == 0 {
			return errorOf(count)
		}
		for range queued {
			fetch := fetchJob(c)
			if fetch.Key == "" {
				return fmt.Errorf("%d jobs are queued, but %v", queued, fetch)
			}
			if err := errors.Join(errorOf(ackJob(c, fetch.Key)), c.ctx.Err()); err != nil {
				return err
			}
		}
	}
}

func checkJobs(ops history.Ops) error {
	var surelyLeft, possiblyLeft int64
	for id, job := range ops.ByKey() {
		if id == "" {
			continue
		}
		if err := checkDeliveries(job); err != nil {
			return err
		}
		if len(job.Done("push", "fetch")) > 0 && len(job.Tried("ack")) == 0 {
			surelyLeft++
		}
		if _, done := timelyAck(job); !done {
			possiblyLeft++
		}
	}
	counts := ops.Done("count")
	if len(counts) == 0 {
		return errors.New("the jobs were never counted")
	}
	if left := counts[len(counts)-1].Number; left < surelyLeft || left > possiblyLeft {
		return fmt.Errorf("jobs were lost or invented: the cluster has %d, and should have %d to %d", left, surelyLeft, possiblyLeft)
	}
	return nil
}

// checkDeliveries checks the operations on one job.
func checkDeliveries(job history.Ops) error {
	pushes, fetches := job.Tried("push"), job.Done("fetch")
	slices.SortFunc(fetches, func(a, b history.Op) int { return cmp.Compare(a.End, b.End) })
	ack, acknowledged := timelyAck(job)
	for i, fetch := range fetches {
		switch {
		case len(pushes) == 0 || fetch.Result != pushes[0].Arg:
			return fmt.Errorf("a job was invented or altered: %v, pushed as %v", fetch, pushes)
		case fetch.Number < pushes[0].Number:
			return fmt.Errorf("a job was delivered early: %v, then %v", pushes[0], fetch)
		case acknowledged && fetch.Start > ack.End:
			return fmt.Errorf("a job was delivered after its ACK: %v, then %v", ack, fetch)
		case i == 0 || fetch.End >= fetches[i-1].Start+reservation:
		case !slices.ContainsFunc(job.Tried("fail"), func(fail history.Op) bool {
			return fail.Start >= fetches[i-1].End && fail.Start < fetch.End
		}):
			return fmt.Errorf("a job was delivered twice in one reservation: %v and %v", fetches[i-1], fetch)
		}
	}
	return nil
}

// timelyAck returns an acknowledged ACK that came within its reservation. A later one does nothing.
func timelyAck(job history.Ops) (history.Op, bool) {
	for _, ack := range job.Done("ack") {
		for _, fetch := range job.Done("fetch") {
			if fetch.Client == ack.Client && fetch.End <= ack.Start && ack.End < fetch.Start+reservation {
				return ack, true
			}
		}
	}
	return history.Op{}, false
}
