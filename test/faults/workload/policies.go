package workload

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"trivet/test/faults/history"
	"trivet/test/wire"
	"trivet/transport/apijson"
)

const (
	policyJobType = "Policy"
	hog           = "hog" // the tenant with a backlog that outlasts the round
	backlogJobs   = 2000

	ratePerSecond, rateBurst = 10, 2
	rateSlack                = 25 * time.Millisecond
	groupConcurrency         = 1
	limitedGroups            = 8
)

var queuePolicies = map[string]string{
	"rated":   fmt.Sprintf(`{"rate":"%d/s","burst":%d,"group_by":"args.0"}`, ratePerSecond, rateBurst),
	"limited": fmt.Sprintf(`{"group_by":"args.0","group_concurrency":%d}`, groupConcurrency),
	"guarded": `{"rescue_after":"15s"}`,
}

// policies works three queues. An operation's key is a jid, and its result the job's tenant.
func policies() Workload {
	keepers := new(keepers)
	return Workload{
		Name:   "policies",
		Setup:  setPolicies,
		Roles:  []Role{pushForSmallTenant, workRated, workLimited, keepers.step},
		Finish: func(c *Client) error { keepers.close(); return removePolicyJobs(c) },
		Check: func(ops history.Ops) error {
			return errors.Join(checkRate(ops), checkFairness(ops), checkGroupConcurrency(ops), checkNoRescue(ops))
		},
		Vital: []string{"push", "fetch rated", "fetch limited", "look"},
	}
}

// api calls the HTTP API of the client's node. reply may be nil.
func (c *Client) api(method, path, body string, reply any) error {
	return c.target().api(method, path, body, reply)
}

func (t Target) api(method, path, body string, reply any) error {
	code, text, err := t.Request(method, path, body)
	switch {
	case err != nil:
		return err
	case code >= http.StatusBadRequest:
		return fmt.Errorf("%s %s: %d %s", method, path, code, text)
	case reply == nil:
		return nil
	default:
		return json.Unmarshal([]byte(text), reply)
	}
}

func tenantJob(id, queue, tenant string) wire.Job {
	return wire.Job{ID: id, Type: policyJobType, Queue: queue, Args: []any{tenant}}
}

func setPolicies(c *Client) error {
	for queue, policy := range queuePolicies {
		if err := c.api(http.MethodPut, "/v1/queues/"+queue+"/policy", policy, nil); err != nil {
			return err
		}
	}
	var backlog []wire.Job
	for i := range backlogJobs {
		backlog = append(backlog, tenantJob(c.Unique(), "rated", hog), tenantJob(c.Unique(), "limited", fmt.Sprint(i%limitedGroups)))
	}
	return errorOf(c.Faktory(history.Op{Verb: "fill"}, func(f *wire.FaktoryClient, _ *history.Op) error {
		_, err := f.DoJSON("PUSHB", backlog)
		return err
	}))
}

// pushForSmallTenant pushes the only job of a new tenant.
func pushForSmallTenant(c *Client) {
	id := c.Unique()
	c.Faktory(history.Op{Verb: "push", Key: id}, func(f *wire.FaktoryClient, _ *history.Op) error { return f.Push(tenantJob(id, "rated", id)) })
	c.Sleep(time.Second)
}

func workQueue(c *Client, queue string, work time.Duration) {
	fetch := c.Faktory(history.Op{Verb: "fetch " + queue}, func(f *wire.FaktoryClient, op *history.Op) error {
		job, found, err := f.Fetch(queue)
		if found {
			op.Key, op.Result = job.ID, fmt.Sprint(job.Args...)
		}
		return err
	})
	if fetch.Key == "" {
		return
	}
	c.Sleep(work)
	for ackJob(c, fetch.Key).Outcome != history.OK && c.Sleep(meanThinkTime) {
		continue
	}
}

func workRated(c *Client) { workQueue(c, "rated", 0) }

// workLimited sometimes works for long enough that the turn comes round to its group again.
func workLimited(c *Client) {
	if c.OneIn(5) {
		workQueue(c, "limited", time.Second)
	} else {
		workQueue(c, "limited", 0)
	}
}

// keepers are workers that each hold one job for the whole round, and keep beating.
type keepers struct{ byClient sync.Map }

type keeper struct {
	conn *wire.FaktoryClient
	jid  string
	// looking gives the job's attempts, or is closed without them. It is nil between looks.
	looking chan string
}

func (ks *keepers) step(c *Client) {
	stored, _ := ks.byClient.LoadOrStore(c, new(keeper))
	k, wid := stored.(*keeper), fmt.Sprint("keeper-", c.id)
	dial := func(addr string, options ...wire.Option) (*wire.FaktoryClient, error) {
		return wire.DialFaktory(addr, append(options, wire.Worker(wid))...)
	}
	beat := call(c, &k.conn, dial, func(t Target) string { return t.Faktory }, history.Op{Verb: "beat"}, func(f *wire.FaktoryClient, _ *history.Op) error {
		if _, err := f.Do(`BEAT {"wid":"` + wid + `"}`); err != nil || k.jid != "" {
			return err
		}
		err := f.Push(tenantJob(c.Unique(), "guarded", wid))
		if err == nil {
			var job wire.Job
			job, _, err = f.Fetch("guarded")
			k.jid = job.ID
		}
		return err
	})
	if beat.Outcome != history.OK && k.conn != nil {
		k.conn.Close()
		k.conn = nil
	}
	if beat.Outcome == history.OK && k.jid != "" {
		k.look(c)
	}
	c.Sleep(250 * time.Millisecond)
}

// look notes what has become of the job. It asks a node and not a proxy, so it must not
// wait long: if that node is frozen, the worker would stop beating and deserve the rescue.
func (k *keeper) look(c *Client) {
	if k.looking == nil {
		k.looking = make(chan string, 1)
		go func(node Target, jid string, answer chan<- string) {
			defer close(answer)
			var story apijson.Story
			if node.api(http.MethodGet, "/v1/jids/"+jid, "", &story) == nil {
				answer <- fmt.Sprint(story.Attempts)
			}
		}(c.target(), k.jid, k.looking)
	}
	select {
	case attempts, answered := <-k.looking:
		k.looking = nil
		if answered {
			c.Note(history.Op{Verb: "look", Key: k.jid, Result: attempts})
		}
	case <-time.After(time.Second):
	}
}

func (ks *keepers) close() {
	for _, stored := range ks.byClient.Range {
		if k := stored.(*keeper); k.conn != nil {
			k.conn.Close()
		}
	}
}

// removePolicyJobs leaves none in the sets that the jobs workload counts.
func removePolicyJobs(c *Client) error {
	var busy apijson.Page[apijson.Reservation]
	if err := c.api(http.MethodGet, "/v1/reservations?limit=1000&jobtype="+policyJobType, "", &busy); err != nil {
		return err
	}
	for _, held := range busy.Items {
		if err := errorOf(ackJob(c, held.Job.JID)); err != nil {
			return err
		}
	}
	return c.api(http.MethodPost, "/v1/jobs/retries/delete", `{"jobtype":"`+policyJobType+`"}`, nil)
}

func handedOut(ops history.Ops, queue string) history.Ops {
	fetches := ops.Done("fetch " + queue).Where(func(op history.Op) bool { return op.Key != "" })
	slices.SortFunc(fetches, func(a, b history.Op) int { return cmp.Compare(a.End, b.End) })
	return fetches
}

// checkRate counts the jobs that were surely handed out between the start of one fetch and the end of another.
func checkRate(ops history.Ops) error {
	fetches := handedOut(ops, "rated")
	for _, first := range fetches {
		count := 0
		for _, last := range fetches {
			if last.Start < first.Start {
				continue
			}
			count++
			if span := last.End - first.Start; float64(count) > rateBurst+ratePerSecond*(span+rateSlack).Seconds() {
				return fmt.Errorf("the rate was exceeded: %d jobs in the %v from %v to %v", count, span, first, last)
			}
		}
	}
	return nil
}

// checkFairness allows the hog one job while a small tenant's waits. A fetch that brought
// nothing may have taken a job that never arrived, and so excuses one tenant.
func checkFairness(ops history.Ops) error {
	fetches := handedOut(ops, "rated")
	excuses := len(ops.Tried("fetch rated")) - len(fetches)
	for _, push := range ops.Done("push") {
		served := slices.IndexFunc(fetches, func(op history.Op) bool { return op.Key == push.Key })
		passed := len(fetches.Where(func(op history.Op) bool {
			return op.Result == hog && op.Start > push.End && (served < 0 || op.End < fetches[served].Start)
		}))
		if passed <= 1 {
			continue
		}
		if excuses == 0 {
			return fmt.Errorf("a group starved: %d of the hog's jobs went before that of %v", passed, push)
		}
		excuses--
	}
	return nil
}

// checkGroupConcurrency counts a job as running from the end of its fetch to the start of its first ACK.
func checkGroupConcurrency(ops history.Ops) error {
	fetches, byJID := handedOut(ops, "limited"), ops.ByKey()
	for i, fetch := range fetches {
		running := fetches[:i].Where(func(earlier history.Op) bool {
			acks := byJID[earlier.Key].Where(func(op history.Op) bool { return op.Verb == "ack" })
			return earlier.Result == fetch.Result && len(acks) > 0 && !slices.ContainsFunc(acks, func(ack history.Op) bool { return ack.Start <= fetch.End })
		})
		if len(running) >= groupConcurrency {
			return fmt.Errorf("a group's concurrency was exceeded: %v while %v", fetch, running)
		}
	}
	return nil
}

// checkNoRescue excuses a worker that itself hung up on a node that did not answer.
func checkNoRescue(ops history.Ops) error {
	for _, look := range ops.Done("look") {
		hungUp := slices.ContainsFunc(ops, func(op history.Op) bool {
			return op.Client == look.Client && op.Start < look.End && (op.Trouble == history.NoReply || op.Trouble == history.ErrorReply)
		})
		if strings.Contains(look.Result, "WorkerLost") && !hungUp {
			return fmt.Errorf("the job of a worker that kept beating was rescued: %v", look)
		}
	}
	return nil
}
