package api

import (
	"fmt"

	"trivet/test/must"
	"trivet/test/wire"
)

func batches(c *client) {
	worker := wire.Faktory(c.t, c.node.Faktory())
	id, err := worker.Do(`BATCH NEW {"description":"import","success":{"jobtype":"Done","args":[],"queue":"batch"}}`)
	must.Succeed(c.t, err)
	job := `POST /v1/jobs {"jid":"a/b","jobtype":"T","queue":"batch","custom":{"bid":"` + id + `","track":1,"unique_for":60}}`
	c.call(201, job)
	c.call(409, job, "not unique")
	c.call(404, `POST /v1/jobs {"jobtype":"T","custom":{"bid":"b-0"}}`, "no such batch")
	c.ok("GET /v1/batches/"+id, `"committed":false,"total":1,"pending":1`, `"complete":{"state":"none"`, `"success":{"state":"waiting"`)
	c.requireColumn("/v1/batches?state=unfinished", "bid", id)
	c.requireColumn("/v1/batches?state=finished", "bid", "")
	c.call(404, "GET /v1/batches/b-0")

	must.Succeed(c.t, worker.OK("TRACK SET", map[string]any{"jid": "a/b", "percent": 40, "desc": "rows"}))
	c.requireColumn("/v1/tracks", "state", "enqueued")
	c.ok("GET /v1/tracks/a%2Fb", `"percent":40,"desc":"rows"`)
	c.call(404, "GET /v1/tracks/other")
	c.ok("DELETE /v1/queues/batch")
}

func throttles(c *client) {
	c.ok(`PUT /v1/throttles/a {"concurrency":4,"timeout_ms":60000}`)
	c.ok(`PUT /v1/throttles/b {"worker":2}`)
	c.call(400, `PUT /v1/throttles/c {"timeout_ms":1}`, "limit above 0")
	c.call(400, `PUT /v1/throttles/a%20b {"worker":1}`, "queue must be")
	c.requireColumn("/v1/throttles", "concurrency", "4 0")
	c.ok("DELETE /v1/throttles/a")
	c.call(404, "DELETE /v1/throttles/a", "no throttle")
	c.requireColumn("/v1/throttles", "queue", "b")
}

func blockedJobs(c *client) {
	tokens := map[string]string{"x": c.grant("x", ""), "y": c.grant("y", "")}
	for i, lock := range []string{"x", "x", "y", "y", "x"} {
		c.call(201, fmt.Sprintf(`POST /v1/jobs {"jobtype":"T","queue":"blocked%d","custom":{"lock":%q}}`, i%2, lock))
	}
	c.requireColumn("/v1/blocked", "lock", "x y x x y")
	c.requireColumn("/v1/blocked?lock=y&queue=blocked1", "lock", "y")
	c.ok("GET /v1/locks/x", `"waiter_count":2`, `"mode":"job"`)
	c.call(400, `POST /v1/locks/z/acquire {"mode":"job"}`)
	c.ok("DELETE /v1/queues/blocked0")
	c.ok("DELETE /v1/queues/blocked1")
	for lock, token := range tokens {
		c.ok("POST /v1/locks/" + lock + `/release {"token":"` + token + `"}`)
	}
}
