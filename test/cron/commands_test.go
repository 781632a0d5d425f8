package cron

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
	"trivet/transport/apijson"
)

const exampleFile = `[[cron]]
schedule = "30 2 29 2 *"
time_zone = "Europe/Paris"
[cron.job]
type = "Report"
args = ["a&b"]

[throttles]
scrape = { concurrency = 4, timeout = 60 }
`

// step is a command, with its exit code and a part of what it prints.
type step struct {
	args []string
	code int
	want string
}

func words(line string, more ...string) []string { return append(strings.Fields(line), more...) }

func check(t *testing.T, node *harness.Node, steps []step) {
	t.Helper()
	for _, s := range steps {
		got := trivet(t, node, s.args...)
		if text := strings.Join(strings.Fields(got.Stdout+got.Stderr), " "); got.Code != s.code || !strings.Contains(text, s.want) {
			t.Errorf("%q: got %d %q, want %d %q", s.args, got.Code, text, s.code, s.want)
		}
	}
}

func TestApplyAndTheCronCommands(t *testing.T) {
	t.Parallel()
	node := start(t, 1).Nodes[0]
	good := harness.WriteFile(t, "good.toml", exampleFile)
	bad := harness.WriteFile(t, "bad.toml", "[[cron]]\r\nschedule = '61 * * * *'\r\nrule = 'r'\r\n")
	ruleless := harness.WriteFile(t, "ruleless.toml", "[[cron]]\nschedule = '@daily'\nrule = 'r'\n")
	check(t, node, []step{
		{words("apply", good, bad), 2, `bad.toml:2: schedule: "61 * * * *": minute: "61" is not a number from 0 to 59`},
		{words("apply", good, ruleless), 1, `ruleless.toml:3: rule: "r": no such rule`},
		{words("apply --dry-run", good), 0, "cron Report created throttle scrape created This was a dry run"},
		{words("cron list --json"), 0, "[]"},
		{words("apply", good), 0, "cron Report created throttle scrape created"},
		{words("apply", good), 0, "cron Report unchanged throttle scrape unchanged"},
		{words("cron"), 0, "-02-29T02:30:00+01:00 - 0 0 -"},
		{words("cron set Report @yearly --job=Report"), 0, "Report @yearly UTC Report on default once"},
		{words("cron set extra @yearly --job=Other --queue=q --retry=0 --args=[1] --json"), 0, `"args": [ 1 ], "retry": 0`},
		{words("apply --prune", good), 0, "cron Report updated cron extra removed throttle scrape unchanged"},
		{words("cron set x @daily --job=J --time-zone=Paris"), 2, `time_zone: "Paris": unknown zone`},
		{words("cron set x @daily --job=J --args={}"), 2, "args must be an array"},
		{words("cron set leap --job=J --time-zone=europe/paris --missed=SKIP", "0 9, 17 L 2 *"), 0, "leap 0 9,17 L 2 * Europe/Paris J on default skip"},
		{words("cron set leap --job=J", "*/90 * * * *"), 0, "the step of 90 is longer than the minute field"},
		{words("cron set x @daily"), 2, "either --job or --rule"},
		{words("cron set x @daily --rule=r"), 1, "no such rule"},
		{words("cron remove Report"), 0, "Removed Report."},
		{words("cron remove Report"), 1, "no such cron entry"},
	})
}

func TestTheAPIRefusesBadEntries(t *testing.T) {
	t.Parallel()
	node := start(t, 1).Nodes[0]
	for body, want := range map[string]string{
		`{"schedule":"0 0 31 4 *","job":{"jobtype":"J"}}`:               "no year has such a day",
		`{"schedule":"@daily","time_zone":"X","job":{"jobtype":"J"}}`:   "unknown zone",
		`{"schedule":"@daily","grace_seconds":-1,"rule":"r"}`:           "grace: expected",
		`{"schedule":"@daily","job":{"jobtype":"J","jid":"1"}}`:         "unknown field",
		`{"schedule":"@daily","job":{}}`:                                "jobtype is required",
		`{"schedule":"@daily","job":{"jobtype":"J"},"rule":"r"}`:        "not both",
		`{"schedule":"@daily","job":{"jobtype":"J"},"name":"not-this"}`: "name differs",
	} {
		if code, reply, err := node.Request("PUT", "/v1/cron/a", body); code != 400 || !strings.Contains(reply, want) {
			t.Errorf("%s: got %d %s (%v), want %s", body, code, reply, err, want)
		}
	}
}

func TestAnEntryFiresARuleThatTheLeaderRuns(t *testing.T) {
	t.Parallel()
	node := start(t, 1).Nodes[0]
	scheduler := wire.Ztick(t, node.Ztick())
	must.Succeed(t, scheduler.SetRule("r", "backup.", "direct", "true"))
	mustRun(t, node, "cron", "set", "often", "@every 1s", "--rule=r")
	waitExecuted(t, scheduler, "backup.often-"+waitPast(t, node, "often", time.Time{}).LastAt.Format("20060102T150405Z"))

	_, _, err := scheduler.Do("REMOVERULE", "r")
	must.Succeed(t, err)
	waitPast(t, node, "often", time.Now())
	var entries []apijson.CronEntry
	must.Succeed(t, json.Unmarshal([]byte(mustRun(t, node, "cron", "list", "--json")), &entries))
	if entries[0].Refused == 0 || entries[0].Note != "no such rule" {
		t.Errorf("without its rule: %+v", entries[0])
	}
}

func TestAUniqueJobIsNotPushedWhileTheLastIsUnfinished(t *testing.T) {
	t.Parallel()
	node := start(t, 1).Nodes[0]
	mustRun(t, node, "cron", "set", "sync", "@every 1s", "--job=Sync", `--custom={"unique_for":600,"expires_in":600}`)
	first := waitPast(t, node, "sync", time.Time{})
	if entry := waitPast(t, node, "sync", first.LastAt); entry.Runs != 1 || entry.Refused == 0 || entry.Note == "" {
		t.Errorf("got %+v", entry)
	}
	worker := wire.Faktory(t, node.Faktory())
	job, _, err := worker.Fetch("default")
	must.Succeed(t, err)
	if !strings.HasPrefix(job.ID, "sync-") || job.Type != "Sync" {
		t.Errorf("got %+v", job)
	}
	must.Succeed(t, worker.Ack(job.ID))
	if entry := waitPast(t, node, "sync", time.Now()); entry.Runs != 2 {
		t.Errorf("after the job was done: %+v", entry)
	}
}

func TestBelowFeatureLevel2EachIsRefusedWithTheReason(t *testing.T) {
	t.Parallel()
	const reason = "needs feature level 2"
	node := harness.Start(t, 1, harness.Flags("--max-feature-level=1")).Nodes[0]
	file := harness.WriteFile(t, "cron.toml", exampleFile)
	check(t, node, []step{
		{words("cron set x @daily --job=J"), 1, reason},
		{words("apply", file), 1, reason},
		{words("apply --dry-run", file), 1, reason},
	})
	if err := wire.Ztick(t, node.Ztick()).SetRule("r", "", "signal", "news"); !strings.Contains(wire.Refusal(err), reason) {
		t.Errorf("RULE SET: %v", err)
	}
	if code, reply, _ := node.Request("PUT", "/v1/rules/r", `{"pattern":"","runner":"faktory","args":["q","J"]}`); code != 409 {
		t.Errorf("PUT /v1/rules/r: %d %s", code, reply)
	}
}

func TestSetPrintsTheNextThreeTimes(t *testing.T) {
	t.Parallel()
	node := start(t, 1).Nodes[0]
	var set struct{ Upcoming []time.Time }
	must.Succeed(t, json.Unmarshal([]byte(mustRun(t, node, "cron", "set", "leap", "0 9 29 2 *", "--job=J", "--time-zone=Asia/Tokyo", "--json")), &set))
	text := mustRun(t, node, "cron", "set", "leap", "0 9 29 2 *", "--job=J", "--time-zone=Asia/Tokyo")
	if len(set.Upcoming) != 3 {
		t.Fatalf("got %v", set.Upcoming)
	}
	for i, at := range set.Upcoming {
		if want := fmt.Sprintf("%d-02-29T09:00:00+09:00", set.Upcoming[0].Year()+4*i); at.Format(time.RFC3339) != want || !strings.Contains(text, want) {
			t.Errorf("got %v, want %s; the text is\n%s", at, want, text)
		}
	}
}
