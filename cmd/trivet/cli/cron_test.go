package cli

import (
	"strings"
	"testing"

	"trivet/transport/apijson"
)

func TestCronTableQuotesControlCharacters(t *testing.T) {
	lines := cronTable(apijson.CronEntry{NewCronEntry: apijson.NewCronEntry{Job: &apijson.CronJob{Type: "a\tb\x1b"}}, Note: "c\nd"})
	if strings.Count(lines[1], "\t") != strings.Count(lines[0], "\t") || strings.ContainsAny(lines[1], "\x1b\n") {
		t.Errorf("the row is %q", lines[1])
	}
}
