package api

func cronEntries(c *client) {
	c.ok(`PUT /v1/rules/announce {"pattern":"news.","runner":"signal","args":["news"]}`)
	c.ok(`PUT /v1/cron/often {"schedule":"@every 1s","rule":"announce","missed":"skip","grace_seconds":5}`, `"action":"created"`)
	const both = `"cron":[{"name":"leap","schedule":"0 9 29 2 *","time_zone":"Asia/Tokyo","job":{"jobtype":"T","args":[1],"custom":{"a":1}}}],` +
		`"throttles":[{"queue":"slow","concurrency":1,"timeout_seconds":60}]`
	c.ok(`POST /v1/apply {`+both+`,"prune":true,"dry_run":true}`, `"name":"often","action":"removed"`)
	c.ok(`POST /v1/apply {`+both+`}`, `"kind":"throttle","name":"slow","action":"created"`)
	c.ok("GET /v1/cron/leap", `-02-29T00:00:00Z"`, `"custom":{"a":1}`)
	c.await("/v1/cron/often", "last_at")
	c.requireColumn("/v1/cron", "name", "leap often")
	c.ok("POST /v1/cron/often/pause")
	c.ok("GET /v1/cron/often", `"paused":true`, `"last_outcome":"succeeded"`)
	c.ok("POST /v1/cron/often/run", `"manual":true`)
	c.ok("GET /v1/cron/often/runs", `"outcome":"succeeded"`)
	c.ok("POST /v1/cron/often/resume")
	c.ok("DELETE /v1/cron/often")
	c.call(404, "GET /v1/cron/often", "no such cron entry")
	c.ok(`POST /v1/apply {"prune":true}`, `"name":"slow","action":"removed"`)
	c.ok("DELETE /v1/rules/announce")
}
