package httpapi

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"

	"trivet/cluster/clustertest"
	"trivet/fsm/access"
	"trivet/fsm/schedule"
	"trivet/runners/rulespec"
	"trivet/test/harness"
	"trivet/test/must"
	"trivet/transport/apijson"
	"trivet/transport/passwords"
	"trivet/transport/tunnel"
)

// rolesFor is the manual's table of roles, written by kind of route rather than row by row, so that it checks the rows.
func rolesFor(pattern string) string {
	for _, kind := range [][2]string{
		{`^GET /(healthz|readyz|\{\$\}|static/|v1/(whoami|openapi.json))$|^GET ` + tunnel.Path, "metrics viewer app operator admin"},
		{`^GET /(metrics|v1/(status|overview|history|activity|memory))$`, "metrics viewer operator admin"},
		{` /(debug/|v1/(tokens|backup|import|leader))|^(PUT|POST|DELETE) /v1/(rules|schedules|members)`, "admin"},
		{`^GET /v1/(tracks|jids)/\{jid\}$`, "viewer app operator admin"},
		{`^GET `, "viewer operator admin"},
		{`^POST /v1/(jobs|locks/\{key\}/(acquire|renew|release))$`, "app operator admin"},
	} {
		if regexp.MustCompile(kind[0]).MatchString(pattern) {
			return kind[1]
		}
	}
	return "operator admin"
}

// team is a server with a token of each role, named after it.
type team struct {
	*testing.T
	server  *Server
	secrets map[string]string
}

func newTeam(t *testing.T) team {
	t.Parallel()
	cfg := Config{Tokens: passwords.New("root"), Pprof: true, Metrics: http.NotFoundHandler(), Rules: rulespec.Policy{Kinds: []schedule.Kind{schedule.Shell}}}
	tm := team{t, newServer(clustertest.Start(t), cfg), map[string]string{"root": "root"}}
	for _, role := range access.Roles {
		tm.create(string(role), fmt.Sprintf(`{"name":%q,"role":%[1]q}`, role))
	}
	return tm
}

func (tm team) create(name, body string) {
	var token apijson.Token
	must.Succeed(tm, json.Unmarshal([]byte(tm.as("root", "POST /v1/tokens", body, 201)), &token))
	tm.secrets[name] = token.Secret
}

func (tm team) ask(who, request, body string) *httptest.ResponseRecorder {
	return ask(tm.T, tm.server, request, body, "Authorization", "Bearer "+tm.secrets[who])
}

func (tm team) as(who, request, body string, status int) string {
	tm.Helper()
	got := tm.ask(who, request, body)
	if got.Code != status {
		tm.Errorf("%s as %s: got %d %s, want %d", request, who, got.Code, got.Body, status)
	}
	return got.Body.String()
}

func TestEveryRouteAgainstEveryRole(t *testing.T) {
	tm := newTeam(t)
	for _, row := range tm.server.routes() {
		if row.needs == undeclared {
			t.Errorf("%s declares no role", row.pattern)
		}
		changes := !strings.HasPrefix(row.pattern, "GET ") && row.needs != use && row.pattern != "POST /v1/verify"
		if changes && row.audit == "" {
			t.Errorf("%s names no action for the audit log", row.pattern)
		}
		request := strings.TrimSuffix(wildcards.ReplaceAllString(row.pattern, "x"), "{$}")
		if strings.Contains(request, "/debug/") {
			request += "?seconds=1"
		}
		for _, role := range access.Roles {
			allowed := slices.Contains(strings.Fields(rolesFor(row.pattern)), string(role))
			if got := tm.ask(string(role), request, ""); got.Code == http.StatusUnauthorized || (got.Code == http.StatusForbidden) == allowed {
				t.Errorf("%s as %s: got %d %.100s", request, role, got.Code, got.Body)
			}
			var identity apijson.Identity
			must.Succeed(t, json.Unmarshal(tm.ask(string(role), "GET /v1/whoami", "").Body.Bytes(), &identity))
			if identity.Role != role || slices.Contains(identity.May, row.pattern) != allowed {
				t.Errorf("whoami as %s is wrong about %s", role, row.pattern)
			}
		}
	}
}

func TestOnlyAnAdminReachesRulesThroughCronOrSeesTheirCommands(t *testing.T) {
	tm := newTeam(t)
	const fires, pushes = `"schedule":"@yearly","rule":"r"`, `"schedule":"@yearly","job":{"jobtype":"T"}`
	tm.as("admin", "PUT /v1/rules/r", `{"pattern":"r.","runner":"shell","args":["backup -phunter2"]}`, 200)
	tm.as("admin", "PUT /v1/cron/fires", "{"+fires+"}", 200)
	tm.as("operator", "PUT /v1/cron/pushes", "{"+pushes+"}", 200)
	tm.as("operator", "PUT /v1/cron/pushes", "{"+fires+"}", 403)
	tm.as("operator", "PUT /v1/cron/fires", "{"+pushes+"}", 403)
	tm.as("operator", "POST /v1/apply", `{"cron":[{"name":"new",`+fires+"}]}", 403)
	tm.as("operator", "POST /v1/apply", `{"prune":true}`, 403)
	for _, row := range tm.server.routes() {
		if strings.Contains(row.pattern, " /v1/cron/{name}") && !strings.HasPrefix(row.pattern, "GET ") && !strings.HasPrefix(row.pattern, "PUT ") {
			tm.as("operator", strings.Replace(row.pattern, "{name}", "fires", 1), "", 403)
		}
	}
	tm.as("operator", "DELETE /v1/cron/pushes", "", 200)
	for _, request := range []string{"GET /v1/rules", "GET /v1/rules/r"} {
		if strings.Contains(tm.as("operator", request, "", 200), "hunter2") || !strings.Contains(tm.as("admin", request, "", 200), "hunter2") {
			t.Errorf("%s should show the command to admins alone", request)
		}
	}
}

func TestTokensEndAndTheirNamesAreChecked(t *testing.T) {
	tm := newTeam(t)
	tm.create("brief", `{"name":"brief","role":"Viewer","expires_in_ms":"50ms"}`)
	harness.WaitFor(t, "the token to expire", func() bool { return strings.Contains(tm.ask("brief", "GET /v1/queues", "").Body.String(), "expired") })
	tm.as("root", "POST /v1/tokens", `{"name":"app","role":"admin"}`, 409)
	for _, body := range []string{`{"name":"x"}`, `{"name":"x","role":"root"}`, `{"name":"a b","role":"app"}`, `{"name":"http-token","role":"app"}`} {
		tm.as("root", "POST /v1/tokens", body, 400)
	}
	tm.as("admin", "DELETE /v1/tokens/viewer", "", 200)
	tm.as("viewer", "GET /v1/status", "", 401)
	tm.as("admin", "DELETE /v1/tokens/viewer", "", 404)
	check(t, newServer(tm.server.node, Config{}), []exchange{
		{"POST /v1/tokens", `{"name":"x","role":"app"}`, 409, "--http-token-file"},
		{"GET /v1/whoami", "", 200, `"name":"anonymous","role":"admin"`},
	})
}
