package api

import (
	"fmt"
	"net/url"
	"strings"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

func (c *client) push(jid, queue, fields string) {
	c.t.Helper()
	c.call(201, fmt.Sprintf(`POST /v1/jobs {"jid":%q,"jobtype":"Story","queue":%q%s}`, jid, queue, fields))
}

func (c *client) fetch(worker *wire.FaktoryClient, queue, want string) {
	c.t.Helper()
	if job, _, err := worker.Fetch(queue); err != nil || job.ID != want {
		c.t.Fatalf("FETCH %s: got %q, %v, want %q", queue, job.ID, err, want)
	}
}

func (c *client) fail(worker *wire.FaktoryClient, jid, errType, message string) {
	c.t.Helper()
	must.Succeed(c.t, worker.OK("FAIL", map[string]any{"jid": jid, "errtype": errType, "message": message}))
}

func (c *client) lacks(request, text string) {
	c.t.Helper()
	if answer := c.call(200, request); strings.Contains(answer, text) {
		c.t.Errorf("%s has %s: %s", request, text, answer)
	}
}

func stories(c *client) {
	c.call(404, "GET /v1/jids/nobody")
	c.call(404, "POST /v1/jids/nobody/cancel")
	c.push("later", "story", `,"at":"2099-01-01T00:00:00Z"`)
	c.ok("GET /v1/jids/later", `"state":"scheduled"`, `"waiting_for":"time","until":"2099-01-01T00:00:00Z"`)
	c.ok("POST /v1/jids/later/cancel", `"state":"cancelled"`)
	c.call(409, "POST /v1/jids/later/cancel", "already ended")
	c.call(409, "POST /v1/jids/later/requeue", "already ended")

	c.push("s/1", "story", `,"args":["secret"],"custom":{"lock":"story lock","wrapped":"Mailer"}`)
	c.push("story2", "story", `,"custom":{"lock":"story lock"}`)
	c.push("story3", "story", "")
	c.push("story4", "story", "")
	c.ok("GET /v1/jids/story4", `"state":"enqueued"`, `"waiting_for":"worker"`)
	c.ok("GET /v1/queues/story", `"workers":0`, `"waiting_for":"worker"`)
	worker := wire.Faktory(c.t, c.node.Faktory(), wire.Worker("teller"))
	c.fetch(worker, "story", "s/1")
	c.ok("GET /v1/workers?prefix=teller", `"queues":["story"]`)
	c.ok("GET /v1/queues/story", `"workers":1,"busy":1`)
	c.ok("GET /v1/jids/story4", `"waiting_for":"turn","ahead":1`)
	c.ok("GET /v1/jids/story2", `"waiting_for":"lock"`, `"lock":"story lock","holders":[{"jid":"s/1","wid":"teller"`)
	c.ok(`PUT /v1/throttles/story {"concurrency":1}`)
	c.ok("GET /v1/jids/story4", `"waiting_for":"throttle"`)
	c.ok("POST /v1/queues/story/pause")
	c.ok("GET /v1/jids/story4", `"waiting_for":"pause"`)
	c.ok("POST /v1/queues/story/resume")
	c.ok("DELETE /v1/throttles/story")
	c.ok("POST /v1/jids/story2/cancel", `"state":"cancelled"`)

	c.ok("GET /v1/jids/s%2F1", `"state":"working","attempts":[{"wid":"teller"`)
	c.requireColumn("/v1/reservations?jobtype=Mailer", "wid", "teller")
	c.fail(worker, "s/1", "Boom", "no")
	c.ok("GET /v1/jids/s%2F1", `"state":"retrying"`, `"error":"Boom: no"`, `"waiting_for":"time"`)
	c.ok("POST /v1/jids/s%2F1/requeue", `"state":"enqueued"`)

	c.fetch(worker, "story", "story3")
	c.ok("POST /v1/jids/story3/cancel", `"state":"working"`, `"cancelling":true`)
	c.fail(worker, "story3", "Boom", "no")
	c.ok("GET /v1/jids/story3", `"state":"cancelled"`)

	c.fetch(worker, "story", "story4")
	c.ok(`POST /v1/workers/teller/requeue {"dry_run":true}`, `"changed":1`)
	c.ok("POST /v1/workers/teller/requeue", `"changed":1`)
	c.ok("GET /v1/jids/story4", `"state":"enqueued"`, `"error":"Requeued: `)

	c.fetch(worker, "story", "s/1")
	must.Succeed(c.t, worker.Ack("s/1"))
	c.ok("GET /v1/jids/s%2F1", `"state":"done"`, `"wrapped":"Mailer"`, `"error":"Boom: no"},{"wid":"teller"`)
	c.lacks("GET /v1/jids/s%2F1", "secret")
	c.push("s/1", "story", "")
	c.ok("GET /v1/jids/s%2F1/jobs", `"state":"enqueued"},{`, `"state":"done"`)
	c.ok("DELETE /v1/queues/story")
	c.ok("GET /v1/jids/story4", `"reason":"deleted"`, `"state":"discarded"`)
}

func errorGroups(c *client) {
	c.ok(`POST /v1/jobs/dead/delete {"all":true}`)
	worker := wire.Faktory(c.t, c.node.Faktory())
	for i, message := range []string{"no user 17", "no user 0x1f", "disk full"} {
		jid := fmt.Sprint("e", i)
		c.push(jid, "errors", `,"retry":-1,"args":["Zo\u00eb says \"hi\"","`+strings.Repeat("long ", 100)+`"]`)
		c.fetch(worker, "errors", jid)
		c.fail(worker, jid, "Err", message)
	}
	c.ok("GET /v1/errors?set=dead", `{"error":"Err: no user #","errtype":"Err","message":"no user 0x1f","count":2,"jobtypes":["Story"]`)
	c.ok("GET /v1/jobs/dead", `Zoë`)
	for _, text := range []string{"zoë", "ZOË", `zo\u00eb`, `ë says "hi"`, `["Zoë says \"hi\"","long lo…`} {
		c.requireColumn("/v1/jobs/dead?q="+url.QueryEscape(text), "jid", "e0 e1 e2")
	}
	c.requireColumn("/v1/jobs/dead?q="+url.QueryEscape("Err: disk full"), "jid", "e2")
	c.requireColumn("/v1/jobs/dead?error="+url.QueryEscape("Err: no user #"), "jid", "e0 e1")
	c.ok(`POST /v1/jobs/dead/delete {"all":true,"dry_run":true}`, `"changed":3`)
	c.ok(`POST /v1/jobs/dead/delete {"error":"Err: no user #","dry_run":true}`, `"changed":2`)
	c.ok(`POST /v1/jobs/dead/delete {"error":"Err: no user #"}`, `"changed":2`)
	c.requireColumn("/v1/jobs/dead", "jid", "e2")
}

func historyAndJobTypes(c *client) {
	c.ok("GET /v1/retention", `"history_jobs":100000,"history_bytes":33554432,"history_ms":604800000,"history_args":false`)
	c.requireColumn("/v1/jobs/history?state=cancelled", "jid", "story3 story2 later")
	c.requireColumn("/v1/jobs/history?state=cancelled&order=asc", "jid", "later story2 story3")
	c.ok("GET /v1/jobtypes?window=hour", `{"jobtype":"Mailer","ref":"Mailer","processed":2,"failed":1`)
	c.ok("GET /v1/jobtypes/Mailer", `"hour":[{`, `"day":[{`)
	c.call(404, "GET /v1/jobtypes/nothing")
	c.ok("GET /v1/activity", `"seconds":[{`)

	c.ok(`PUT /v1/retention {"history_jobs":1,"history_args":true}`)
	c.push("kept", "story", `,"args":["visible"]`)
	c.ok("POST /v1/jids/kept/cancel", "visible")
	harness.WaitFor(c.t, "the history to shrink", func() bool { return strings.Contains(c.call(200, "GET /v1/jobs/history"), `"total":1}`) })
	_, rest, _ := strings.Cut(c.call(200, "GET /v1/jobs/history"), `"key":"`)
	key, _, _ := strings.Cut(rest, `"`)
	c.ok("GET /v1/jobs/history/"+key, `"args":["visible"]`)
	c.call(400, `POST /v1/jobs/history/delete {"jid":"kept"}`, "whole")
	c.ok(`POST /v1/jobs/history/delete {"all":true}`, `"changed":1`)
	c.call(404, "GET /v1/jids/kept")
}

func uniques(c *client) {
	const job = `POST /v1/jobs {"jid":"u","jobtype":"Once","queue":"story","args":[{"b":1,"a":2}],"custom":{"unique_for":600}}`
	c.call(201, job)
	c.requireColumn("/v1/uniques?jobtype=Once", "jid", "u")
	_, rest, _ := strings.Cut(c.call(200, "GET /v1/uniques?jid=u"), `"id":"`)
	id, _, _ := strings.Cut(rest, `"`)
	c.call(409, job)
	c.ok("DELETE /v1/uniques/" + id)
	c.call(404, "DELETE /v1/uniques/"+id)
	c.call(201, job)
}

func policies(c *client) {
	c.call(404, "GET /v1/queues/fair/policy")
	c.push("a1", "fair", `,"custom":{"tenant":"a"}`)
	c.push("a2", "fair", `,"custom":{"tenant":"a"},"priority":9`)
	c.push("b1", "fair", `,"custom":{"tenant":"b"}`)
	c.push("b2", "fair", `,"custom":{"tenant":"b"}`)
	c.push("c1", "fair", "")
	const policy = `{"rate":"1/h","burst":3,"group_by":"custom.tenant","group_concurrency":1,"group_rate":"600/m","priorities":true,` +
		`"backoff":{"base":"2s","factor":1.5,"max":"10m","jitter":0.2},"on_error":{"Gone":"discard","RateLimited":"snooze 30s","ValidationError":"dead"},` +
		`"rescue_after":"45s","release_unique":true}`
	c.ok("PUT /v1/queues/fair/policy "+policy, policy)
	for bad, cause := range map[string]string{
		`{"rate":"100"}`: "is no rate", `{"rate":"0/s"}`: "is no rate", `{"burst":5}`: "burst needs a rate", `{"rat":"1/s"}`: "unknown field",
		`{"group_by":"tenant"}`: "group_by must be", `{"group_rate":"1/s"}`: "needs group_by", `{"backoff":{"max":"1m"}}`: "backoff.base",
		`{"backoff":{"base":"1s","jitter":2}}`: "jitter", `{"on_error":{"E":"snooze"}}`: "is no action", `{"rescue_after":"45"}`: "rescue_after",
	} {
		c.call(400, "PUT /v1/queues/fair/policy "+bad, cause)
	}
	c.ok("GET /v1/queues/fair/policy", policy)
	c.ok("GET /v1/queues/fair", `"policy":`+policy)
	c.requireColumn("/v1/policies", "queue", "fair")

	worker := wire.Faktory(c.t, c.node.Faktory())
	c.fetch(worker, "fair", "a2")
	c.ok("GET /v1/jids/a1", `"waiting_for":"throttle"`, `"group":"a"`)
	c.ok("GET /v1/queues/fair/groups", `{"group":"b","size":2,"busy":0}`, `{"group":"a","size":1,"busy":1,"waiting_for":"throttle"}`)
	c.fetch(worker, "fair", "b1")
	c.fetch(worker, "fair", "c1")
	c.fail(worker, "a2", "RateLimited", "slow down")
	c.fail(worker, "b1", "Gone", "404")
	c.fail(worker, "c1", "ValidationError", "bad")
	c.ok("GET /v1/jids/a2", `"state":"scheduled"`)
	c.ok("GET /v1/jids/c1", `"state":"dead"`)
	c.ok("GET /v1/jids/b1", `"reason":"policy"`)
	c.ok("GET /v1/jids/b2", `"waiting_for":"rate","until":"`)
	c.ok("GET /v1/queues/fair", `"waiting_for":"rate"`)
	c.ok("DELETE /v1/queues/fair/policy")
	c.call(404, "DELETE /v1/queues/fair/policy")
	c.fetch(worker, "fair", "a1")
}
