package main

import (
	"strings"
	"testing"
)

func TestCompletion(t *testing.T) {
	app := newParser(&commandLine{}).Model.Node
	for line, want := range map[string]string{
		"cr":                            "cron",
		"comp":                          "completion",
		"cron r":                        "remove runs run resume",
		"cron --js":                     "--json",
		"cron set x --missed ":          "skip once all",
		"cron set x --missed = o":       "once",
		"cron set x --missed =":         "skip once all",
		"cron set x --missed=s":         "--missed=skip",
		"jobs retry --addr n1 --json d": "dead",
		"jobs retry dead d":             "",
		"serve --data-dir ":             "",
		"serve --superv":                "",
		"lock key -- trivet --":         "",
		"nonsense --unknown x ":         "",
	} {
		if got := strings.Join(complete(app, strings.Split(line, " ")), " "); got != want {
			t.Errorf("%q: got %q, want %q", line, got, want)
		}
	}
}
