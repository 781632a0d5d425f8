package dashboard

import (
	"net/http"
	"strings"
	"testing"

	"trivet/transport/apijson"
)

// wantStored asks the API, so that the page is not its own witness.
func (s site) wantStored(path string, parts ...string) {
	s.t.Helper()
	code, reply, err := s.node.Request(http.MethodGet, path, "")
	for _, part := range parts {
		if err != nil || code != http.StatusOK || !strings.Contains(reply, part) {
			s.t.Fatalf("GET %s lacks %s: got %d %s, %v", path, part, code, reply, err)
		}
	}
}

func testEditingThrottles(_ *testing.T, s site) {
	s.visit("Throttles")
	s.click("New throttle")
	s.save("queue", hostile("queue"), "concurrency", "3")
	s.sees("dialog[open] .banner", "Not saved", "queue")
	s.save("queue", "scrape", "timeout", "90")
	s.sees("dialog[open] .banner", "needs a unit")
	s.save("timeout", "90s")
	s.saved()
	s.seesRow("scrape 0 3 no limit up to 1m 30s")

	s.click("New throttle")
	s.save("queue", "scrape", "concurrency", "9")
	s.sees("dialog[open] .banner", "exists already")
	s.answer("", "Cancel")
	s.clickInRow("scrape", "Edit")
	s.save("concurrency", "5")
	s.saved()
	s.wantStored("/v1/throttles", `"concurrency":5`, `"timeout_ms":90000`)
}

func testEditingRulesAndSchedules(_ *testing.T, s site) {
	rule, pattern := hostile("edited"), hostile("edited.")
	s.visit("Rules")
	s.click("New rule")
	s.sees("dialog[open]", "New rule")
	s.press("a/b") // the slash is text here, and no shortcut
	s.holds(`document.activeElement.value === 'a/b'`)
	s.save("id", rule, "pattern", pattern, "runner", "direct", "direct.0", "echo", "direct.1", "two words\nthird\n")
	s.saved()
	s.wantStored("/v1/rules/"+apijson.Ref(rule), `"args":["echo","two words","third"]`)

	s.visit("Schedules")
	s.click("New schedule")
	s.save("id", pattern+"1", "at", "tomorrowish")
	s.sees("dialog[open] .banner", "Not saved", "tomorrowish")
	s.save("at", "+3h")
	s.saved()
	s.seesRow(pattern+"1", "planned", rule, "in 2h 59m")
	s.clickInRow(pattern+"1", "Edit")
	s.save("at", "2020-01-01 00:00")
	s.isTold("runs now")
	s.seesRow(pattern+"1", "executed")

	// The stars that stand for a password must never be saved in its place.
	s.send(http.MethodPut, "/v1/rules/hook", `{"pattern":"hook.","runner":"http","args":["POST","http://user:s3cret@127.0.0.1:1/"]}`)
	s.visit("Rules")
	s.clickInRow("hook", "Edit")
	s.save("pattern", "hooked.")
	s.sees("dialog[open] .banner", "type it again")
	s.wantStored("/v1/rules/hook", `"pattern":"hook."`)
	s.save("http.1", "http://user:s3cret@127.0.0.1:1/")
	s.saved()
	s.wantStored("/v1/rules/hook", `"pattern":"hooked."`)
}

func testEditingCron(_ *testing.T, s site) {
	s.visit("Cron")
	s.click("New entry")
	s.save("name", "report", "schedule", "61 * * * *", "jobtype", hostile("Report"), "args", "[oops")
	s.sees("dialog[open] .banner", "Arguments must be JSON")
	s.save("args", `[9007199254740993, 1.0, "zo\u00eb"]`, "custom", `{"lock":"report"}`, "retry", "0")
	s.sees("dialog[open] .banner", "Not saved", "61")
	s.look("cron-form")
	s.save("schedule", "0 3 1 1 *", "time_zone", "Asia/Tokyo", "missed", "all", "overlap", "skip")
	s.saved()
	s.seesRow("report", "Asia/Tokyo", hostile("Report"), "zoë")

	// An edit keeps all that it does not touch.
	s.clickInRow("report", "Edit")
	s.save("schedule", "0 4 1 1 *")
	s.saved()
	s.wantStored("/v1/cron/report", `"0 4 1 1 *"`, `"Asia/Tokyo"`, `"missed":"all"`, `"overlap":"skip"`,
		`[9007199254740993,1.0,"zoë"]`, `"retry":0`, `{"lock":"report"}`)
}
