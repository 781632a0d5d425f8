package cronfile

import (
	"encoding/json"
	"os"
	"strings"
	"testing"
)

const faktoryFile = `[faktory]
binding = ":7419"

[[cron]]
  schedule = "*/5 * * * *"
  [cron.job]
    type = "Reports::Send"
    queue = "critical"
    args = [9007199254740993, "two", { three = 3.5 }]
    retry = 0
    [cron.job.custom]
      foo = "bar"

[[cron]]
  schedule = "30 2 * * *"
  time_zone = "Europe/Paris"
  missed = "all"
  grace = "5m"
  job = { type = "Reports::Send" }

[[cron]]
  schedule = "@daily"
  rule = "my backup"

[throttles]
scrape = { concurrency = 4, timeout = 60 }
bulk = { worker = 5 }
`

func read(t *testing.T, text string, more ...string) (*Files, error) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("c.toml", []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Read(append(more, "c.toml")...)
}

func TestAFileReadsTheSameHoweverItWasSaved(t *testing.T) {
	const want = `{"cron":[{"name":"Reports::Send","schedule":"*/5 * * * *","job":{"jobtype":"Reports::Send","queue":"critical",` +
		`"args":[9007199254740993,"two",{"three":3.5}],"retry":0,"custom":{"foo":"bar"}}},` +
		`{"name":"Reports::Send-2","schedule":"30 2 * * *","time_zone":"Europe/Paris","missed":"all","grace_seconds":300,` +
		`"job":{"jobtype":"Reports::Send"}},{"name":"my_backup","schedule":"@daily","rule":"my backup"}],` +
		`"throttles":[{"queue":"bulk","worker":5},{"queue":"scrape","concurrency":4,"timeout_seconds":60}]}`
	for name, text := range map[string]string{
		"plain":   faktoryFile,
		"Notepad": "\ufeff" + strings.ReplaceAll(faktoryFile, "\n", "\r\n"),
		"UTF-16":  "\xff\xfe" + strings.Join(strings.Split(faktoryFile, ""), "\x00") + "\x00",
	} {
		files, err := read(t, text)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if got, _ := json.Marshal(files.Configuration); string(got) != want || files.RulePlaces["my backup"] != "c.toml:23" {
			t.Errorf("%s: got %s, with rules at %v", name, got, files.RulePlaces)
		}
	}
}

func TestErrorsNameTheFileTheLineAndTheCause(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{`"30 2 * * *"`, `"30 24 * * *"`, `c.toml:15: schedule: "30 24 * * *": hour: "24" is not a number from 0 to 23`},
		{`"30 2 * * *"`, `“30 2 * * *”`, `c.toml:15: `},
		{`schedule = "@daily"`, ``, `c.toml:21: schedule: "": expected 5 to 6 fields`},
		{`Europe/Paris`, `Europe/Pariss`, `c.toml:16: time_zone: "Europe/Pariss": unknown zone`},
		{`time_zone`, `timezone`, `c.toml:16: timezone: unknown key; expected one of`},
		{`"all"`, `"some"`, `c.toml:17: missed: "some": expected skip, once or all`},
		{`"5m"`, `"soon"`, `c.toml:18: grace: expected whole seconds`},
		{`{ type =`, `{ jobtype =`, `c.toml:19: jobtype: unknown key`},
		{`type = "Reports::Send"`, ``, `c.toml:6: type: a job needs one`},
		{`"critical"`, `"a b"`, `c.toml:8: queue: queue must be`},
		{`3.5`, `nan`, `c.toml:9: args: json: unsupported value`},
		{`retry = 0`, `retry = "none"`, `c.toml:10: retry: "none" is not a whole number`},
		{`retry = 0`, "retry = 0\nretry = 1", `c.toml:11: `},
		{`rule = "my backup"`, ``, `c.toml:21: job: an entry needs either a job or a rule`},
		{`missed = "all"`, `name = "Reports::Send"`, `c.toml:17: name: "Reports::Send" is also the name of the entry at c.toml:4`},
		{`[throttles]`, `[throttle]`, `c.toml:25: throttle: unknown key`},
		{`worker = 5`, `worker = 0`, `c.toml:27: bulk: a throttle needs`},
		{`{ worker = 5 }`, `5`, `c.toml:27: bulk: expected a table`},
		{faktoryFile, "\n[cron]\nschedule = '@daily'", `c.toml:2: cron: expected tables that each start with [[cron]]`},
		{faktoryFile, "# empty", `c.toml: found neither`},
	} {
		if _, err := read(t, strings.Replace(faktoryFile, c.old, c.new, 1)); err == nil || !strings.HasPrefix(err.Error(), c.want) {
			t.Errorf("with %s: got %v, want %s", c.new, err, c.want)
		}
	}
	if _, err := read(t, faktoryFile, "c.toml"); err == nil || !strings.Contains(err.Error(), "also has a throttle at c.toml:27") {
		t.Errorf("a queue in two files: %v", err)
	}
}
