package workload

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"trivet/test/faults/history"
	"trivet/test/wire"
)

const (
	flowQueue       = "flow"
	uniqueQueue     = "flow-unique" // has no worker, so its jobs stay unique
	flowConcurrency = 2
	flowLease       = 2 * time.Second
	flowWorkTime    = 20 * time.Millisecond
	flowExpiry      = 20 * time.Minute       // longer than a round, and shorter than a jump of the clock
	flowPace        = 300 * time.Millisecond // between batches, and between unique keys
	abandonedAfter  = 2 * time.Second
	// flowBacklog holds the producers back. The throttle lets few jobs through on a slow machine,
	// and callbacks that wait behind the rest would meet no fault, and make finish take long.
	flowBacklog = 30
)

var flowLocks = []string{"flow-a", "flow-b"}

// flow is what the clients of workflows share.
type flow struct {
	unacknowledged sync.Map // by jid, when a job was first mentioned
	batches        sync.Map // by bid, those not yet seen to have finished
}

// workflows runs batches of tracked, expiring jobs with locks through a throttled queue, while dflockd
// clients want the same locks and producers race for unique jobs. It leaves no job behind.
func workflows() Workload {
	f := new(flow)
	return Workload{
		Name:   "workflows",
		Setup:  throttleFlow,
		Roles:  []Role{f.pushBatch, f.work, f.work, f.ackAbandoned, pushUnique, borrowLock},
		Finish: f.finish,
		Check:  checkWorkflows,
		Vital:  []string{"commit", "fetch", "ack", "track", "unique"},
	}
}

func throttleFlow(c *Client) error {
	code, reply, err := c.target().Request(http.MethodPut, "/v1/throttles/"+flowQueue, fmt.Sprintf(`{"concurrency":%d}`, flowConcurrency))
	if err == nil && code != http.StatusOK {
		err = errors.New(reply)
	}
	return err
}

// job is never retried, so that a second delivery can only be a second job.
func (f *flow) job(c *Client, custom map[string]any) wire.Job {
	job := wire.Job{
		ID: c.Unique(), Type: "Flow", Args: []any{}, Queue: flowQueue,
		ReserveFor: int(reservation.Seconds()), Retry: new(0), Custom: custom,
	}
	f.unacknowledged.Store(job.ID, time.Now())
	return job
}

// pushBatch names a batch by the jid of its callback, which is the Arg of each join.
func (f *flow) pushBatch(c *Client) {
	defer c.Sleep(flowPace)
	if count := countFlow(c); count.Outcome != history.OK || count.Number >= flowBacklog {
		return
	}
	callback, stage := f.job(c, nil), []string{"complete", "success"}[c.Rand.IntN(2)]
	made := c.Faktory(history.Op{Verb: "batch", Key: callback.ID}, func(conn *wire.FaktoryClient, op *history.Op) (err error) {
		op.Result, err = conn.DoJSON("BATCH NEW", map[string]any{stage: callback})
		return err
	})
	if made.Outcome != history.OK {
		f.unacknowledged.Delete(callback.ID)
		return
	}
	f.batches.Store(made.Result, callback.ID)
	for range 2 {
		job := f.job(c, map[string]any{
			"bid": made.Result, "lock": flowLocks[c.Rand.IntN(len(flowLocks))], "track": 1, "expires_in": flowExpiry.Seconds(),
		})
		c.Faktory(history.Op{Verb: "join", Key: job.ID, Arg: callback.ID}, func(conn *wire.FaktoryClient, _ *history.Op) error { return conn.Push(job) })
	}
	for askBatch(c, "commit", made.Result, callback.ID).Outcome != history.OK && c.Sleep(meanThinkTime) {
		continue
	}
}

// countFlow records the number of queued jobs in Number.
func countFlow(c *Client) history.Op {
	return c.Faktory(history.Op{Verb: "count"}, func(conn *wire.FaktoryClient, op *history.Op) error {
		info, err := conn.Info()
		op.Number = int64(info.Queues[flowQueue])
		return err
	})
}

func askBatch(c *Client, verb, bid, callback string) history.Op {
	return c.Faktory(history.Op{Verb: verb, Key: callback}, func(conn *wire.FaktoryClient, op *history.Op) (err error) {
		op.Result, err = conn.Do("BATCH " + strings.ToUpper(verb) + " " + bid)
		return err
	})
}

// work records a job's lock in Arg and its fence in Number.
func (f *flow) work(c *Client) {
	fetch := c.Faktory(history.Op{Verb: "fetch"}, func(conn *wire.FaktoryClient, op *history.Op) error {
		job, _, err := conn.Fetch(flowQueue)
		fence, _ := job.Custom["fence"].(float64)
		op.Key, op.Number = job.ID, int64(fence)
		op.Arg, _ = job.Custom["lock"].(string)
		return err
	})
	if fetch.Key != "" && c.Sleep(flowWorkTime) && ackJob(c, fetch.Key).Outcome == history.OK {
		f.unacknowledged.Delete(fetch.Key)
		if fetch.Arg != "" { // not a callback
			askTrack(c, fetch.Key)
		}
	}
}

func askTrack(c *Client, jid string) {
	c.Faktory(history.Op{Verb: "track", Key: jid}, func(conn *wire.FaktoryClient, op *history.Op) error {
		reply, err := conn.Do("TRACK GET " + jid)
		if err != nil {
			return err
		}
		var track struct{ State string }
		err = json.Unmarshal([]byte(reply), &track)
		op.Result = track.State
		return err
	})
}

// ackAbandoned frees the locks and slots of jobs that were reserved for a worker
// whose node then died. The ACK of any other job does nothing.
func (f *flow) ackAbandoned(c *Client) {
	if c.Sleep(abandonedAfter) {
		_ = f.ackOlderThan(c, abandonedAfter) // the next turn tries again
	}
}

func (f *flow) ackOlderThan(c *Client, age time.Duration) error {
	for jid, since := range f.unacknowledged.Range {
		if time.Since(since.(time.Time)) < age {
			continue
		}
		if err := cmp.Or(errorOf(ackJob(c, jid.(string))), c.ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

// pushUnique waits for the instant at which the clients of the other nodes push the same job.
func pushUnique(c *Client) {
	at := time.Now().Truncate(flowPace).Add(flowPace)
	if !c.Sleep(time.Until(at)) {
		return
	}
	key := fmt.Sprint("u", at.UnixMilli())
	job := wire.Job{ID: c.Unique(), Queue: uniqueQueue, Args: []any{key}, Custom: map[string]any{"unique_for": 3600}}
	c.Faktory(history.Op{Verb: "unique", Key: key}, func(conn *wire.FaktoryClient, op *history.Op) error {
		err := conn.Push(job)
		if strings.HasPrefix(wire.Refusal(err), "-NOTUNIQUE ") {
			op.Result, err = "duplicate", nil
		}
		return err
	})
}

// borrowLock records like work, with the token for a jid.
func borrowLock(c *Client) {
	defer c.Sleep(flowPace)
	lock := flowLocks[c.Rand.IntN(len(flowLocks))]
	taken := c.Dflockd(history.Op{Verb: "lock", Arg: lock}, func(conn *wire.DflockdClient, op *history.Op) error {
		grant, err := conn.Lock(lock, 1, int(flowLease.Seconds()))
		op.Key, op.Number = grant.Token, int64(grant.Fence)
		return err
	})
	if taken.Outcome == history.OK {
		c.Sleep(flowWorkTime)
		c.Dflockd(history.Op{Verb: "release", Key: taken.Key}, func(conn *wire.DflockdClient, _ *history.Op) error { return conn.Release(lock, taken.Key) })
	}
}

// finish succeeds once every batch's callback has been acknowledged, so a lost one fails the round.
func (f *flow) finish(c *Client) error {
	if err := f.ackOlderThan(c, 0); err != nil {
		return err
	}
	var waiting error
	for bid, callback := range f.batches.Range {
		var status struct {
			Complete string `json:"complete_st"`
			Success  string `json:"success_st"`
		}
		asked := askBatch(c, "status", bid.(string), callback.(string))
		if json.Unmarshal([]byte(asked.Result), &status) == nil && (status.Complete == "2" || status.Success == "2") {
			f.batches.Delete(bid)
		} else {
			waiting = fmt.Errorf("a batch has not finished: %v", asked)
			askBatch(c, "commit", bid.(string), callback.(string)) // the round may have ended before that
		}
	}
	removal := c.Faktory(history.Op{Verb: "remove"}, func(conn *wire.FaktoryClient, _ *history.Op) error {
		_, err := conn.Do("QUEUE REMOVE " + uniqueQueue)
		return err
	})
	count := countFlow(c)
	for i := int64(0); i < count.Number && c.ctx.Err() == nil; i++ {
		f.work(c)
		waiting = cmp.Or(waiting, errors.New("jobs were still queued"))
	}
	return cmp.Or(errorOf(removal), errorOf(count), waiting)
}
