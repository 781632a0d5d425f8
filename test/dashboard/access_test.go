package dashboard

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/chromedp/chromedp"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

// createToken returns the secret, as the page shows it.
func (s site) createToken(name, role string) string {
	s.t.Helper()
	s.click("New token")
	s.save("name", name, "role", role, "lifetime", "90d")
	s.sees("#question[open]", "Copy the secret now")
	secret, err := chromedp.Run(s.ctx, chromedp.Evaluate[string](`document.querySelector('#question pre').textContent`))
	must.Succeed(s.t, err)
	s.answer("secret", "Done")
	s.seesRow(name, role, "in 89d")
	s.until("no trace of the secret", `(secret) => document.body.outerHTML.includes(secret) && 'it is there'`, secret)
	return secret
}

func TestRolesAndTheAuditLog(t *testing.T) {
	harness.NeedProgram(t, "chromium")
	// A browser keeps one password for an address, so each person gets a node.
	c := harness.Start(t, 3, harness.Flags("--http-token=s3cret", "--election-timeout=2s"))
	signIn := func(node int, secret string) site {
		c.Nodes[node].Web.Token = "s3cret"
		return site{openTab(t, "http://anyone:"+secret+"@"+c.Nodes[node].HTTP()+"/"), c.Nodes[node]}
	}
	const noControls = `!document.querySelector('main :is(button, input[type=checkbox], form.setting)')`
	rule := hostile("rule")

	admin := signIn(0, "s3cret")
	admin.sees("#identity", "admin")
	admin.visit("Tokens")
	viewerSecret, operatorSecret := admin.createToken("vera", "viewer"), admin.createToken("otto", "operator")
	admin.look("tokens")
	must.Succeed(t, wire.Faktory(t, admin.node.Faktory()).Push(wire.Job{ID: "guarded-job", Queue: "guarded", Type: "Guarded"}))
	must.Succeed(t, wire.Ztick(t, admin.node.Ztick()).SetRule(rule, "r.", "shell", "true"))
	admin.send(http.MethodPut, "/v1/cron/fires", fmt.Sprintf(`{"schedule":"@yearly","rule":%q}`, rule))
	admin.send(http.MethodPut, "/v1/cron/pushes", `{"schedule":"@yearly","job":{"jobtype":"T"}}`)

	viewer := signIn(1, viewerSecret)
	viewer.sees("#identity", "vera · viewer")
	viewer.holds(`!document.querySelector('nav').innerText.includes('Tokens')`)
	for _, page := range []string{"Cron", "Rules", "Memory", "Policies", "Queues"} {
		viewer.visit(page)
		viewer.holds(noControls)
	}
	viewer.click("guarded")
	viewer.seesRow("guarded-job")
	viewer.holds(noControls)
	viewer.find("guarded-job")
	viewer.sees("h1", "Guarded enqueued")
	viewer.holds(noControls)

	operator := signIn(2, operatorSecret)
	operator.visit("Rules")
	operator.holds(noControls)
	operator.visit("Cron")
	operator.clickInRow("pushes", "Pause")
	operator.seesRow("pushes", "paused")
	operator.holds(`!document.querySelector('tr[data-key=fires] button')`)
	operator.visit("Audit log")
	operator.seesRow("otto 127.", "pause", "pushes")
	operator.seesRow("rule", rule)
	operator.seesRow("create token", "vera (viewer)")
	operator.look("audit")
	operator.click("otto")
	operator.seesRows(1)

	admin.front()
	admin.clickInRow("vera", "Revoke")
	admin.answer("vera", "Revoke")
	admin.seesRows(1)
	viewer.node.Web.Token = viewerSecret
	if code, _, err := viewer.node.Request(http.MethodGet, "/v1/queues", ""); err != nil || code != http.StatusUnauthorized {
		t.Errorf("with the revoked token: got %d, %v", code, err)
	}
}
