package soak

import (
	"fmt"
	"strings"

	"trivet/test/wire"
)

const adminToken = "the admin of the soak"

func setUpAccess(c *client) {
	for _, role := range []string{"app", "viewer", "operator"} {
		c.tokens[role] = c.createToken(role, role)
	}
}

func (c *client) createToken(name, role string) string {
	return c.field(c.call(adminToken, "POST", "/v1/tokens", fmt.Sprintf(`{"name":%q,"role":%q}`, name, role)), "secret")
}

// fillAuditLog brings the log to its limit, which the load alone would take hours to reach.
func fillAuditLog(c *client) {
	const records, writers = 10_000, 50
	errs := make(chan error)
	for range writers {
		go func() {
			writer := &client{proxy: c.proxy}
			defer writer.hangUp()
			for range records / writers / 2 {
				writer.send("QUEUE PAUSE audited")
				writer.send("QUEUE RESUME audited")
			}
			errs <- writer.err
		}()
	}
	for range writers {
		err := <-errs
		c.require(err == nil, "fill the audit log: %w", err)
	}
}

func application(c *client, s step) {
	app, lock := c.tokens["app"], "/v1/locks/"+s.name
	c.call(app, "POST", "/v1/jobs", `{"jobtype":"Web","queue":"web"}`)
	c.work("web")
	token := c.field(c.call(app, "POST", lock+"/acquire", `{"lease_ms":30000}`), "token")
	c.call(app, "POST", lock+"/release", fmt.Sprintf(`{"token":%q}`, token))
}

// dashboard reads in turn what the dashboard's pages do.
func dashboard(c *client, s step) {
	paths := strings.Fields(`overview status queues workers reservations jobs/history jobs/retries jobtypes errors
		batches tracks uniques policies locks keys counters lists schedules rules cron cron/pushed/runs audit`)
	c.call(c.tokens["viewer"], "GET", "/v1/"+paths[s.number%len(paths)], "")
}

// tokens makes a token, has it do something that is audited, and revokes it.
func tokens(c *client, s step) {
	c.call(c.createToken(s.name, "operator"), "PUT", "/v1/throttles/audited", fmt.Sprintf(`{"concurrency":%d}`, s.number+1))
	c.call(adminToken, "DELETE", "/v1/tokens/"+s.name, "")
	audit := c.call(c.tokens["viewer"], "GET", "/v1/audit?limit=1&actor="+s.name, "")
	c.require(strings.Contains(audit, "audited"), "the audit log lacks the change by %s: %s", s.name, audit)
}

func backups(c *client, _ step) {
	if c.err == nil {
		failing, err := metric(c.proxy, "trivet_backup_failing")
		c.require(err == nil, "%w", err)
		c.require(failing == 0, "automatic backups are failing")
	}
}

// visitors connects with each protocol, and hangs up on a lock, a wait and a subscription.
func visitors(c *client, s step) {
	defer c.hangUp()
	c.worker = s.name
	c.send(`BEAT {"wid":%q}`, c.worker)
	c.ask(c.dflockd, "l", s.name, "10 30", "acquired")
	c.ask(c.other, "e", s.name, "30", "queued")
	c.ask(c.other, "listen", s.name, "", "ok")
	c.ztick(func(z *wire.ZtickClient) error { _, err := z.Query(s.name); return err })
}
