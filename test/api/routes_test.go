package api

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

func TestEveryRouteThroughAFollower(t *testing.T) {
	cluster := startWithToken(t, 3)
	c := newClient(t, cluster.Followers()[0])
	logged := map[*harness.Node]int{}
	for _, node := range cluster.Nodes {
		logged[node] = len(node.Log())
	}
	for _, part := range []func(*client){queues, sets, workers, locks, lockWaits, values, schedules, refusals, imports, cronEntries} {
		part(c)
	}
	for _, part := range []func(*client){batches, throttles, blockedJobs, deletions, memoryAndRetention, tokensAndAudit} {
		part(c)
	}
	for _, part := range []func(*client){stories, errorGroups, historyAndJobTypes, uniques, policies} {
		part(c)
	}
	for node, before := range logged {
		if said := auditLine.ReplaceAllString(node.Log()[before:], ""); said != "" {
			t.Errorf("%s is well, but logged:\n%s", node.Name, said)
		}
	}
	for _, path := range strings.Fields("/healthz /readyz /metrics /v1/openapi.json /v1/status /v1/members /v1/backup") {
		c.ok("GET " + path)
	}
	c.ok("POST /v1/verify", `"agreed":true`)
	c.ok(`POST /v1/leader {"node_id":"` + c.node.Name + `"}`)
	c.ok(`POST /v1/leader {}`) // asked of the leader itself, whose own commands then run in the request's context
	c.ok(`POST /v1/leader {"node_id":"` + c.node.Name + `"}`)
	c.call(426, "GET /v1/proxy")
	c.succeeded["GET /v1/proxy"] = true // only a proxy can take its other answer
	gone := cluster.Followers()[0]
	gone.Kill()
	c.ok("DELETE /v1/members/" + gone.Name)
	for pattern := range c.operations {
		if !c.succeeded[pattern] {
			t.Errorf("no answer of %s was checked", pattern)
		}
	}
}

func queues(c *client) {
	for i := range 5 {
		c.call(201, fmt.Sprintf(`POST /v1/jobs {"jid":"j%d","jobtype":"T%d","queue":"..","args":[18446744073709551617]}`, i, i%2))
	}
	c.call(201, `POST /v1/jobs {"jobtype":"Big","args":["`+strings.Repeat("x", 2<<20)+`"]}`, `"queue":"default"`)
	c.ok("GET /v1/queues/default/jobs", `xx…"`)
	c.requireColumn("/v1/queues", "ref", "base64:Li4 default")
	const queue = "/v1/queues/base64:Li4"
	c.requireColumn(queue+"/jobs", "jid", "j0 j1 j2 j3 j4")
	c.requireColumn(queue+"/jobs?jobtype=T1", "jid", "j1 j3")
	key := c.column(queue+"/jobs", "key")[0]
	c.ok("GET "+queue+"/jobs/"+key, `"args":[18446744073709551617]`)
	c.ok("POST "+queue+`/jobs/delete {"keys":["`+key+`"]}`, `"changed":1`)
	c.call(404, "GET "+queue+"/jobs/"+key, "no such job")
	c.ok("POST " + queue + "/pause")
	c.ok("GET "+queue, `"size":4,"paused":true`)
	c.ok("POST " + queue + "/resume")
	c.ok("GET "+queue, `"paused":false`)
	c.ok("DELETE " + queue)
	c.call(404, "POST "+queue+"/pause", "no such queue")
}

func sets(c *client) {
	for i := range 5 {
		c.call(201, fmt.Sprintf(`POST /v1/jobs {"jid":"s%d","jobtype":"T","queue":"later","args":["User%d"],"at":"220%d-01-01T00:00:00Z"}`, i, i%2, i))
	}
	c.requireColumn("/v1/jobs/scheduled", "jid", "s0 s1 s2 s3 s4")
	c.requireColumn("/v1/jobs/scheduled?order=desc&q=uSER0", "jid", "s4 s2 s0")
	c.ok(`POST /v1/jobs/scheduled/kill {"q":"user1"}`, `"changed":2`)
	c.requireColumn("/v1/jobs/dead", "jid", "s1 s3")
	c.ok(`POST /v1/jobs/dead/retry {"keys":["`+c.column("/v1/jobs/dead?jid=s3", "key")[0]+`"]}`, `"changed":1`)
	c.requireColumn("/v1/queues/later/jobs", "jid", "s3")
	c.ok(`POST /v1/jobs/scheduled/delete {"all":true}`, `"changed":3`)
}

func workers(c *client) {
	worker := wire.Faktory(c.t, c.node.Faktory(), wire.Worker("host/1"))
	for i := range 3 {
		c.call(201, fmt.Sprintf(`POST /v1/jobs {"jid":"w%d","jobtype":"T","queue":"work","backtrace":5}`, i))
		_, _, err := worker.Fetch("work")
		must.Succeed(c.t, err)
	}
	c.requireColumn("/v1/workers", "busy", "3")
	c.requireColumn("/v1/reservations?wid=host/1", "wid", "host/1 host/1 host/1")
	must.Succeed(c.t, worker.OK("FAIL", map[string]any{"jid": "w0", "errtype": "E", "message": "Boom", "backtrace": []string{"a.rb:1"}}))
	c.ok("GET /v1/jobs/retries/"+c.column("/v1/jobs/retries?q=boom", "key")[0], `"backtrace":["a.rb:1"]`)
	c.ok("GET /v1/history?days=2", `"processed":1,"failed":1`)
	c.ok("GET /v1/overview", `"processed":1,"failed":1,"enqueued":2,"busy":2,"scheduled":0,"retries":1,"dead":1`)
	c.ok("POST /v1/workers/host%2F1/quiet")
	c.requireColumn("/v1/workers", "state", "quiet")
	c.ok("POST /v1/workers/terminate", `"changed":1`)
	c.ok("POST /v1/workers/quiet")
	c.ok("POST /v1/workers/host%2F1/terminate")
	beat, err := worker.Beat()
	must.Succeed(c.t, err)
	requireTexts(c.t, "BEAT", beat, "terminate")
}

func locks(c *client) {
	token := c.grant("a%2Fb%FF", `{"lease_ms":60000}`)
	c.call(423, "POST /v1/locks/base64:YS9i_w/acquire")
	c.call(409, `POST /v1/locks/a%2Fb%FF/acquire {"limit":2}`)
	c.grant("b", `{"limit":2}`)
	c.grant("c", `{"mode":"read"}`)
	leader := c.grant("d", `{"mode":"elect"}`)
	c.requireColumn("/v1/locks", "kind", "lock semaphore rwlock election")
	c.requireColumn("/v1/locks?kind=lock", "ref", "base64:YS9i_w")
	if shown := c.ok("GET /v1/locks") + c.ok("GET /v1/locks/a%2Fb%FF"); strings.Contains(shown, token[16:]) {
		c.t.Errorf("a token is shown: %s", shown)
	}
	must.Succeed(c.t, wire.Dflockd(c.t, c.node.Dflockd()).Renew("a/b\xff", token, 60))
	c.ok(`POST /v1/locks/a%2Fb%FF/renew {"token":"`+token+`","lease_ms":9000}`, `"lease_ms":9000`)
	c.ok("POST /v1/locks/a%2Fb%FF/revoke", `"changed":1`)
	c.call(410, `POST /v1/locks/a%2Fb%FF/renew {"token":"`+token+`"}`)
	c.ok(`POST /v1/locks/d/release {"token":"` + leader + `"}`)
	c.requireColumn("/v1/locks", "key", "b c")
}

func lockWaits(c *client) {
	token := c.grant("w", "")
	c.call(423, `POST /v1/locks/w/acquire {"wait_ms":20}`)
	const body = `{"wait_ms":60000}`
	quitter := wire.Raw(c.t, c.node.HTTP())
	must.Succeed(c.t, quitter.Send(fmt.Sprintf("POST /v1/locks/w/acquire HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\n\r\n%s", rootToken, len(body), body)))
	c.await("/v1/locks/w", `"waiter_count":1`)
	quitter.Close()
	c.await("/v1/locks/w", `"waiter_count":0`)

	answered := make(chan string, 1)
	go func() {
		_, answer, _ := c.node.Request("POST", "/v1/locks/w/acquire", body)
		answered <- answer
	}()
	c.await("/v1/locks/w", `"waiter_count":1`)
	c.ok("GET /v1/locks/w")
	c.ok(`POST /v1/locks/w/release {"token":"` + token + `"}`)
	requireTexts(c.t, "the waiter", <-answered, `"token"`)
	c.call(423, "POST /v1/locks/w/acquire") // the grant outlasts its request
}

func values(c *client) {
	shared := wire.Dflockd(c.t, c.node.Dflockd())
	for _, key := range []string{"/", "..", "base64:x", "k/\xfe"} {
		must.Succeed(c.t, shared.Set(key, "v\xff"))
		_, err := shared.OK("rpush", "list/1", key)
		must.Succeed(c.t, err)
	}
	refs := c.column("/v1/keys", "ref")
	for _, ref := range append(refs, url.PathEscape("k/\xfe")) {
		c.ok("GET /v1/keys/"+ref, `"base64":"dv8="`)
	}
	c.requireColumn("/v1/keys?prefix=k/", "ref", refs[3])
	c.requireColumn("/v1/lists", "length", "4")
	c.requireColumn("/v1/lists/list%2F1/items", "index", "0 1 2 3")
	_, err := shared.Incr("n", 1<<62+1)
	must.Succeed(c.t, err)
	c.requireColumn("/v1/counters", "value", "4611686018427387905")
	must.Succeed(c.t, shared.Send("bwait\ngate\n2 30\n"))
	c.await("/v1/barriers", "gate")
	c.requireColumn("/v1/barriers", "waiting", "1")
}

func schedules(c *client) {
	c.ok(`PUT /v1/rules/run {"pattern":"a/","runner":"shell","args":["true"]}`)
	c.ok(`PUT /v1/rules/push {"pattern":"z","runner":"redis","args":["redis://u:hunter2@127.0.0.1","RPUSH","k"]}`)
	for i, id := range []string{"a%2F3", "a%2F2", "a%2F1"} {
		c.ok(fmt.Sprintf(`PUT /v1/schedules/%s {"at":"220%d-01-01 00:00:00"}`, id, i))
	}
	for _, id := range []string{"a%2F4", "a%2F5", "a%2F6"} {
		c.ok("PUT /v1/schedules/" + id + ` {"at":"1"}`)
		c.await("/v1/schedules/"+id, "executed")
	}
	c.requireColumn("/v1/schedules", "id", "a/1 a/2 a/3 a/4 a/5 a/6")
	c.requireColumn("/v1/schedules?order=time", "id", "a/3 a/2 a/1 a/6 a/5 a/4")
	c.requireColumn("/v1/schedules?order=time&status=executed", "id", "a/6 a/5 a/4")
	c.ok("GET /v1/schedules/a%2F1", `"rule_id":"run"`)
	c.ok("GET /v1/rules/run", `"next_run":{"id":"a/3"`, `"last_run":{"id":"a/6"`)
	c.ok("GET /v1/rules", "redis://u:***@127.0.0.1")
	c.ok("DELETE /v1/schedules/a%2F1")
	c.ok("DELETE /v1/rules/push")
	c.requireColumn("/v1/rules", "id", "run")
	c.call(404, "DELETE /v1/schedules/a%2F1")
}

func refusals(c *client) {
	for request, cause := range map[string]string{
		`POST /v1/jobs {}`:                            "jobtype is required",
		`POST /v1/jobs {"jobtype":`:                   "invalid JSON",
		`GET /v1/jobs/lost`:                           "unknown set",
		`GET /v1/jobs/dead?limit=0`:                   "limit must be",
		`GET /v1/jobs/dead?cursor=x`:                  "cursor",
		`GET /v1/jobs/dead?qq=x`:                      "unknown parameter",
		`GET /v1/keys/base64:!`:                       "base64url",
		`POST /v1/jobs/dead/delete`:                   "give keys",
		`POST /v1/jobs/dead/delete {"keys":[]}`:       "keys must hold",
		`POST /v1/jobs/dead/delete?q=x {"all":true}`:  "unknown parameter",
		`POST /v1/locks/k/acquire {"lease_ms":0}`:     "lease_ms",
		`POST /v1/locks/k/acquire {"mode":"x"}`:       "mode must be",
		`POST /v1/locks/k%0Aok/acquire`:               "line end",
		`POST /v1/locks/k/release {"token":"x"}`:      "token must be",
		`PUT /v1/schedules/s {"at":"soon"}`:           "is not a time",
		`PUT /v1/rules/r {"runner":"shell"}`:          "pattern is required",
		`PUT /v1/rules/r {"pattern":"","runner":"x"}`: "invalid runner type",
	} {
		c.call(400, request, cause)
	}
	c.requireColumn("/v1/jobs/dead", "jid", "s1")
}
