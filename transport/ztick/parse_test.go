package ztick

import (
	"math"
	"slices"
	"strings"
	"testing"

	"trivet/fsm/fsmtest"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
	"trivet/runners/rulespec"
)

var allowAll = rulespec.Policy{Kinds: rulespec.Kinds()}

func TestTokenize(t *testing.T) {
	for line, want := range map[string][]string{
		`  a   b `:       {"a", "b"},
		"a\tb 'c d' e\\": {"a\tb", "'c", "d'", `e\`},
		`a"b c"d`:        {"a", "b c", "d"},
		`"" """"`:        {"", "", ""},
		`"\n\"\\"`:       {`n"\`},
		`a\"b"`:          {`a\`, "b"},
		"\xff\r":         {"\xff\r"},
	} {
		if got, ok := tokenize([]byte(line)); !ok || !slices.Equal(got, want) {
			t.Errorf("%q: got %q, %v; want %q", line, got, ok, want)
		}
	}
	for _, line := range []string{`"`, `a "b`, `"a\"`, `"a\`} {
		if got, ok := tokenize([]byte(line)); ok {
			t.Errorf("%q: got %q from an open quote", line, got)
		}
	}
}

// FuzzLines takes what a client sends through to the end of every job.
func FuzzLines(f *testing.F) {
	f.Add("r RULE SET r a. shell \"exit 0\"\nr SET a.1 2100-01-01 00:00:00\nr SET b -1\nr REMOVERULE r")
	f.Add("r RULE SET \"\" \"\" amqp amqp://u:p@w@h/ \"\" k\nr SET \"\" 9223372036854775807\nr SET a 0\nr REMOVE a")
	f.Add("r RULE SET h a http GET http://u:p/w@h\nr RULE SET w ab awf w --input a\nr SET abc 2031-01-01T00:00:00Z")
	f.Add("r RULE SET d \x00 redis redis://:@ SET k\nr QUERY\nr GET\nr RULE\n\"")
	f.Fuzz(func(t *testing.T, input string) {
		r := fsmtest.New(t)
		for line := range strings.SplitSeq(input, "\n") {
			tokens, ok := tokenize([]byte(line))
			if !ok || len(tokens) < 2 {
				continue
			}
			req, _ := parseRequest(tokens[1:], allowAll)
			if w, isWrite := req.(write); isWrite {
				if _, err := fsmtest.Do(r, 0, w); err != nil && !isNotFound(err) {
					t.Fatalf("%q: %v", line, err)
				}
			}
		}
		for rule := range r.Schedule.Rules("", "") {
			if _, err := allowAll.Check(rule.Runner); err != nil || len(rulespec.Redacted(rule.Runner)) != len(rule.Runner.Args) {
				t.Fatalf("stored %+v: %v", rule, err)
			}
		}
		r.Stamp.Wall = math.MaxInt64
		for range strings.Count(input, "\n")/1000 + 1 {
			for _, a := range fsmtest.Must(r, 0, &schedule.Claim{Leader: 1, Slots: math.MaxUint32}) {
				fsmtest.Must(r, 0, &schedule.Finish{JobID: a.JobID, Key: a.Key, Attempt: a.Number})
			}
		}
		if c := r.Schedule.Counts(); c.Executed+c.Failed != c.Jobs || r.Schedule.Next() != op.NoDeadlines() {
			t.Fatalf("at the end of time: %+v", c)
		}
	})
}

func TestEveryKindOfRuleCountsAsRuleSet(t *testing.T) {
	for _, kind := range rulespec.Kinds() {
		if got := instructionOf(schedule.NewSetRule("r", "a.", schedule.Runner{Kind: kind})); got != "RULE SET" {
			t.Errorf("a %s rule counts as %q", kind, got)
		}
	}
}
