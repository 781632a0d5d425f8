package dashboard

import (
	"fmt"
	"net/http"
	"testing"

	"trivet/test/must"
	"trivet/test/wire"
)

func testPolicies(t *testing.T, s site) {
	worker, tenant := wire.Faktory(t, s.node.Faktory(), wire.Worker("fair-worker")), hostile("tenant")
	for i, name := range []string{tenant, tenant, tenant, "small"} {
		must.Succeed(t, worker.Push(wire.Job{ID: fmt.Sprint("tenant-job-", i), Queue: "tenants", Custom: map[string]any{"tenant": name}}))
	}
	s.visit("Policies")
	s.click("New policy")
	s.save("queue", "tenants", "rate", "fast")
	s.sees("dialog[open] .banner", "Not saved", `"fast" is no rate`)
	s.save("rate", "1/h", "group_by", "custom.tenant", "group_concurrency", "1", "base", "2s", "jitter", "0.2",
		"on_error", hostile("Busy")+" = snooze 30s\nGone=discard", "rescue_after", "10m", "priorities", "on", "release_unique", "on")
	s.saved()
	s.seesRow("tenants", "Rate 1/h", "by custom.tenant, each 1 at once", hostile("Busy")+" → snooze 30s", "Rescue after 10m")
	s.look("policies")

	fetch(t, worker, "tenants")
	s.clickInRow("tenants", "tenants")
	s.sees("h1", "tenants rate limited")
	s.seesRow(tenant + " throttled 2 1")
	s.seesRow("small", "1 0")
	s.look("queue")
	s.find("tenant-job-3")
	s.sees("main .banner", "Waiting for a rate limit", "in 59m")

	// An edit keeps all that it does not touch.
	s.click("tenants")
	s.click("Edit policy")
	s.look("policy-form")
	s.save("rate", "")
	s.saved()
	s.wantStored("/v1/queues/tenants/policy", `{"group_by":"custom.tenant","group_concurrency":1,"priorities":true,`,
		`"backoff":{"base":"2s","factor":2,"jitter":0.2}`, `"snooze 30s"`, `"Gone":"discard"`, `"rescue_after":"10m","release_unique":true`)
	s.click("Remove policy")
	s.answer("tenants", "Remove policy")
	s.isTold("Removed the policy")
	s.wantGone(http.MethodGet, "/v1/queues/tenants/policy")
	s.wantQueued("tenants", 3)
}
