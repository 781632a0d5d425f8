package manual_test

import (
	"io/fs"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
)

var (
	alertRule    = regexp.MustCompile(`alert: (\w+)`)
	citedTest    = regexp.MustCompile("`(Test[A-Z]\\w+)`")
	declaredTest = regexp.MustCompile(`(?m)^func (Test\w+)\(`)
)

func TestEveryAlertHasACureOnCall(t *testing.T) {
	onCall := read(t, filepath.Join(harness.Root(t), "docs", "on-call.md"))
	alerts := alertRule.FindAllStringSubmatch(read(t, filepath.Join(harness.Root(t), "scripts", "alerts.yml")), -1)
	if len(alerts) == 0 {
		t.Fatal("alerts.yml has no alert")
	}
	for _, alert := range alerts {
		if !strings.Contains(onCall, "`"+alert[1]+"`") {
			t.Errorf("on-call.md has no row for %s", alert[1])
		}
	}
}

func TestTheTestsThatGuaranteesCitesExist(t *testing.T) {
	declared := map[string]bool{}
	must.Succeed(t, filepath.WalkDir(harness.Root(t), func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, "_test.go") {
			for _, test := range declaredTest.FindAllStringSubmatch(read(t, path), -1) {
				declared[test[1]] = true
			}
		}
		return err
	}))
	cited := citedTest.FindAllStringSubmatch(read(t, filepath.Join(harness.Root(t), "docs", "guarantees.md")), -1)
	if len(cited) == 0 {
		t.Fatal("guarantees.md cites no test")
	}
	for _, test := range cited {
		if !declared[test[1]] {
			t.Errorf("guarantees.md cites %s, which does not exist", test[1])
		}
	}
}
