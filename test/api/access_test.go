package api

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
	"trivet/transport/apijson"
)

const rootToken = "root-secret"

var auditLine = regexp.MustCompile(`.* msg=audit .*\n`)

func startWithToken(t *testing.T, size int, flags ...string) *harness.Cluster {
	cluster := harness.New(t, size, harness.Flags(append(flags, "--http-token="+rootToken)...))
	for _, node := range cluster.Nodes {
		node.Web.Token = rootToken
	}
	cluster.Start()
	return cluster
}

func tokensAndAudit(c *client) {
	c.call(201, `POST /v1/tokens {"name":"ci","role":"app","expires_in_ms":60000}`, `"secret":"trivet_`)
	c.requireColumn("/v1/tokens", "name", "ci")
	c.ok("DELETE /v1/tokens/ci")
	c.ok("GET /v1/whoami", `"name":"http-token","role":"admin"`)
	c.requireColumn("/v1/audit?action=token&actor=http-token&q=CI", "target", "ci ci (app)")
}

// statusAs makes a request with another token than the node's own.
func statusAs(node *harness.Node, secret, method, path string) int {
	as := *node
	as.Web.Token = secret
	status, _, _ := as.Request(method, path, "")
	return status
}

func TestTokensAndTheAuditLogHoldAcrossTheCluster(t *testing.T) {
	t.Parallel()
	cluster := startWithToken(t, 3, "--stale-reads")
	leader, followers := cluster.Leader(), cluster.Followers()
	run := func(secret, line string) string {
		t.Helper()
		return harness.MustCLI(t, append(strings.Fields(line), "--addr", followers[0].URL(""), "--http-token", secret)...)
	}
	secret := strings.TrimSpace(run(rootToken, "tokens create ana --role operator --expires 90d"))
	scraper := strings.TrimSpace(run(rootToken, "tokens create scraper --role metrics"))

	producer := wire.Faktory(t, followers[1].Faktory())
	must.Succeed(t, producer.Push(wire.Job{ID: "ordinary"}))
	holder := wire.Dflockd(t, followers[1].Dflockd())
	_, err := holder.Lock("k", 0, 600)
	must.Succeed(t, err)
	harness.WaitFor(t, "the lock to show", func() bool { return strings.Contains(run(secret, "locks"), followers[1].Name) })
	requireTexts(t, "the holder", run(secret, "locks show k"), "holds", holder.Socket.LocalAddr().String(), followers[1].Name)
	run(secret, "locks release k")
	run(secret, "queues pause default")
	if status := statusAs(leader, secret, "DELETE", "/v1/queues/none"); status != 404 {
		t.Errorf("a queue that is not there: got %d", status)
	}
	for _, line := range []string{"QUEUE RESUME default", `MUTATE {"cmd":"kill","target":"retries"}`, "FLUSH"} {
		must.Succeed(t, producer.Send(line+"\r\n"))
		_, err := producer.ReadLine()
		must.Succeed(t, err)
	}
	rules := wire.Raw(t, leader.Ztick())
	must.Succeed(t, rules.Send("a SET ordinary 2100-01-01T00:00:00Z\nb RULE SET r r. shell \"x hunter2\"\n"))
	for range 2 {
		_, err := rules.ReadLine()
		must.Succeed(t, err)
	}
	_, err = leader.Get("/v1/backup")
	must.Succeed(t, err)

	// The frozen node has not seen the revocation when it gets the request.
	followers[1].Pause()
	run(rootToken, "tokens revoke ana")
	followers[1].Resume()
	for _, node := range []*harness.Node{followers[1], followers[0], leader} {
		if status := statusAs(node, secret, "GET", "/v1/queues"); status != 401 {
			t.Errorf("a revoked token on %s: got %d", node.Name, status)
		}
	}

	var records []apijson.AuditRecord
	must.Succeed(t, json.Unmarshal([]byte(run(rootToken, "audit --json")), &records))
	var got []string
	for _, r := range slices.Backward(records) {
		got = append(got, strings.TrimSpace(r.Actor+": "+r.Action+" "+r.Target))
		if !strings.HasPrefix(r.Address, "127.") || time.Since(r.At).Abs() > time.Hour {
			t.Errorf("got %+v", r)
		}
	}
	if want := []string{
		"http-token: create token ana (operator)", "http-token: create token scraper (metrics)", "ana: revoke lock k", "ana: pause queue default",
		"faktory: QUEUE RESUME default", "faktory: MUTATE kill retries", "faktory: FLUSH all jobs", "ztick: RULE SET r",
		"http-token: download backup", "http-token: revoke token ana",
	}; !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
	logs := func() (all string) {
		for _, node := range cluster.Nodes {
			all += node.Log()
		}
		return all
	}
	harness.WaitFor(t, "a leader to log the last change", func() bool { return strings.Contains(logs(), `action="revoke token" target=ana`) })
	backup, err := leader.Get("/v1/backup")
	must.Succeed(t, err)
	if seen := logs() + backup + run(rootToken, "tokens"); strings.Contains(seen, scraper) || strings.Contains(logs(), "hunter2") {
		t.Error("a secret was stored, listed or logged")
	}

	leader.Kill()
	followers[1].Kill()
	if status := statusAs(followers[0], scraper, "GET", "/metrics"); status != 200 {
		t.Errorf("metrics without a quorum: got %d", status)
	}
}
