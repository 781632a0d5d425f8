package api

import "strings"

func imports(c *client) {
	const job = `{"job":{"jid":"i","jobtype":"T","queue":"moved","args":[]},"place":"enqueued"}`
	const faktory = `POST /v1/import/faktory {"queues":[{"name":"moved","paused":true}],"jobs":[{"job":{},"place":"enqueued"},` + job + `]}`
	c.ok(faktory, `"taken":2,"repeated":0,"refused":[{"index":1,"reason":"jid is required"}]`)
	c.ok(faktory, `"taken":0,"repeated":2`)
	c.call(400, `POST /v1/import/faktory {"jobs":[{"job":{},"place":"nowhere"}]}`, "place must be")
	c.call(400, `POST /v1/import/faktory {"jobs":[{"job":{},"place":"dead"}]}`, "needs at")
	c.call(400, `POST /v1/import/faktory {"jobs":[`+strings.Repeat(job+",", 1000)+job+`]}`, "at most 1000")
	c.ok("DELETE /v1/import/faktory", `"changed":2`)

	c.ok(`POST /v1/import/ztick {"rules":[{"id":"moved","pattern":"moved.","runner":"shell","args":["true"]}],`+
		`"jobs":[{"id":"moved.1","at":"2200-01-01T00:00:00Z"},{"id":"moved.2","at":"9999-01-01T00:00:00Z"}]}`, `"taken":2`, `"index":2`)
	c.ok("DELETE /v1/import/ztick", `"changed":2`)
}
