package soak

import (
	"fmt"
	"strings"
	"time"

	"trivet/test/wire"
)

func setUpQueues(c *client) {
	for queue, policy := range map[string]string{
		"flaky":   `{"backoff":{"base":"100ms"},"on_error":{"Gone":"discard","Busy":"snooze 1s"}}`,
		"tenants": `{"rate":"20/s","group_by":"custom.tenant","group_concurrency":1,"priorities":true}`,
		"rescued": `{"rescue_after":"1s","backoff":{"base":"100ms"}}`,
	} {
		c.call(c.tokens["operator"], "PUT", "/v1/queues/"+queue+"/policy", policy)
	}
	c.call(c.tokens["operator"], "PUT", "/v1/throttles/throttled", `{"concurrency":1}`)
}

func plainJobs(c *client, s step) {
	c.worker = "steady"
	if s.number%20 == 0 {
		c.send(`BEAT {"wid":%q}`, c.worker)
	}
	c.push("plain", s.name, "")
	job := c.work("plain")
	c.require(job.ID == s.name, "pushed %s and fetched %s", s.name, job.ID)
}

// failures takes a job to each end that a failure can have.
func failures(c *client, s step) {
	c.push("flaky", s.name, `,"retry":1`)
	switch job := c.fetch("flaky"); s.number % 4 {
	case 0:
		c.fail(job, "Gone")
	case 1:
		c.fail(job, "Busy")
		c.work("flaky")
	case 2:
		c.fail(job, "Timeout")
		retried := c.work("flaky")
		c.require(retried.Failure != nil, "job %s came back without its failure", retried.ID)
	default:
		c.fail(job, "Timeout")
		c.fail(c.fetch("flaky"), "Timeout")
		state := c.field(c.call(c.tokens["viewer"], "GET", "/v1/jids/"+s.name, ""), "state")
		c.require(state == "dead", "job %s is %s after its last retry", s.name, state)
		c.send(`MUTATE {"cmd":"clear","target":"dead"}`) // it would stay for half a year
	}
}

func scheduledJobs(c *client, s step) {
	c.push("later", s.name, fmt.Sprintf(`,"at":%q`, time.Now().Add(300*time.Millisecond).Format(time.RFC3339Nano)))
	c.work("later")
}

func batches(c *client, s step) {
	bid := c.send(`BATCH NEW {"success":{"jobtype":"Done","args":[],"queue":"batched"}}`)
	for _, part := range []string{"a", "b"} {
		c.push("batched", s.name+part, fmt.Sprintf(`,"custom":{"bid":%q}`, bid))
	}
	c.send("BATCH COMMIT %s", bid)
	c.work("batched")
	c.work("batched")
	callback := c.work("batched")
	c.require(callback.Custom["_bid"] == bid, "job %s is not the callback of %s", callback.ID, bid)
}

func uniqueJobs(c *client, s step) {
	c.push("unique", s.name, `,"custom":{"unique_for":60}`)
	c.faktory(func(f *wire.FaktoryClient) error {
		err := f.Push(wire.Job{ID: s.name + "-again", Queue: "unique", Type: "Soak", Args: []any{s.name}, Custom: map[string]any{"unique_for": 60}})
		if !strings.Contains(wire.Refusal(err), "NOTUNIQUE") {
			return fmt.Errorf("a duplicate of %s was not refused as one: %w", s.name, err)
		}
		return nil
	})
	c.work("unique")
}

func throttledJobs(c *client, s step) {
	c.push("throttled", s.name, "")
	job := c.fetch("throttled")
	throttles := c.call(c.tokens["viewer"], "GET", "/v1/throttles", "")
	c.require(strings.Contains(throttles, `"taken":1`), "a running job takes no slot: %s", throttles)
	c.ack(job)
}

func jobLocks(c *client, s step) {
	token := c.ask(c.dflockd, "l", s.name, "10 30", "acquired")
	c.push("locked", s.name, fmt.Sprintf(`,"custom":{"lock":%q}`, s.name))
	c.ask(c.dflockd, "r", s.name, token, "ok")
	job := c.work("locked")
	c.require(job.Custom["fence"] != nil, "job %s has no fence", job.ID)
}

func trackedJobs(c *client, s step) {
	jid := fmt.Sprint("tracked-", s.number%8) // a record lasts half an hour
	c.push("tracked", jid, `,"custom":{"track":1}`)
	job := c.fetch("tracked")
	c.send(`TRACK SET {"jid":%q,"percent":50,"desc":%q}`, jid, s.name)
	c.ack(job)
	state := c.field(c.send("TRACK GET %s", jid), "state")
	c.require(state == "success", "job %s is tracked as %s", jid, state)
}

// policies has a new group in each step, whose urgent job must overtake the other.
func policies(c *client, s step) {
	for _, priority := range []int{1, 9} {
		c.push("tenants", fmt.Sprint(s.name, "-", priority), fmt.Sprintf(`,"priority":%d,"custom":{"tenant":%q}`, priority, s.name))
	}
	first := c.work("tenants")
	c.require(first.ID == s.name+"-9", "job %s came before the urgent one", first.ID)
	c.work("tenants")
}

// lostWorkers hangs up with a job in hand, which the queue's policy rescues.
func lostWorkers(c *client, s step) {
	c.hangUp()
	c.worker = s.name
	c.send(`BEAT {"wid":%q}`, c.worker)
	c.push("rescued", s.name, "")
	c.fetch("rescued")
	c.hangUp()
	c.worker = ""
	job := c.work("rescued")
	c.require(job.Failure["errtype"] == "WorkerLost", "job %s came back with %v", job.ID, job.Failure)
}
