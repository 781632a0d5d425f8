package jobjson

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"trivet/fsm/jobs"
	"trivet/test/must"
)

func uniqueOptions(t *testing.T, args string) *jobs.Options {
	t.Helper()
	job, err := DefaultLimits.Parse([]byte(withFields(`"custom":{"unique_for":1},"args":`+args)), now)
	must.Succeed(t, err)
	keyed, _ := WithCanonicalKey(job.Pack())
	if got, want := keyed.Options().UniqueKey, job.Options().UniqueKey; got != want {
		t.Fatalf("%s lost the key of its own text", args)
	}
	return keyed.Options()
}

func TestUniqueJobsAreComparedByMeaning(t *testing.T) {
	seen := map[string]string{}
	for _, spellings := range [][]string{ // the first of each is canonical
		{`[{"a":1,"b":2}]`, `[{"b":2,"a":1}]`, `[ {"\u0062": 2.0, "a": 0, "a": 1} ]`},
		{`[{"a":2,"b":1}]`},
		{`[[{"":{},"x":[{"m":null,"n":true}]}],[]]`, `[[{"x":[{"n":true,"m":null}],"":{}}],[]]`},
		{`["é</😀\n"]`, `["\u00e9\u003c\/\ud83d\ude00\u000a"]`, `["\u00E9</\uD83D\uDE00\n"]`},
		{"[\"\ufffd\"]", `["\ud83d"]`, `["\ufffd"]`},
		{`[100]`, `[1e2]`, `[1.00E+2]`, `[100.0]`, `[0.1e3]`, `[1000e-1]`},
		{`["100"]`},
		{`[-100]`, `[-1e2]`},
		{`[0]`, `[-0]`, `[0.0]`, `[0e99999999999]`},
		{`[0.0000001,1.5]`, `[1e-7,1.50]`, `[1.0e-07,15e-1]`},
		{`[1e400]`, `[10e399]`},
		{`[1e99999999999]`},
		{`[9007199254740992]`},
		{`[9007199254740993]`},
		{`[1,2]`},
		{`[2,1]`},
	} {
		first := uniqueOptions(t, spellings[0])
		if other, taken := seen[first.UniqueKey]; taken || first.CanonicalKey != "" {
			t.Errorf("%s is not canonical, or counts as %q", spellings[0], other)
		}
		seen[first.UniqueKey] = spellings[0]
		for _, args := range spellings[1:] {
			if o := uniqueOptions(t, args); cmp.Or(o.CanonicalKey, o.UniqueKey) != first.UniqueKey {
				t.Errorf("%s differs from %s", args, spellings[0])
			}
		}
	}
}

func TestUniqueKeyIsTheOneThatLevel2Stored(t *testing.T) {
	const stored = "a9d815dd11b39aa4e0e2eb97c636ce3a7fba7d6adc6e261d2c44318066fdfed0"
	if got := hex.EncodeToString([]byte(uniqueOptions(t, `[{"b":2,"a":1}]`).UniqueKey)); got != stored {
		t.Fatalf("got %s", got)
	}
}

// encoding/json replaces halves of pairs as Faktory does, so it is the reference.
func TestRenderedJobsHoldNoHalfOfASurrogatePair(t *testing.T) {
	pieces := rapid.SampledFrom([]string{`\ud83d`, `\uD83D`, `\ude00`, `\\`, `ud83d`, `\u0041`, `\"`, `é`})
	rapid.Check(t, func(t *rapid.T) {
		text := `"` + strings.Join(rapid.SliceOfN(pieces, 0, 6).Draw(t, "pieces"), "") + `"`
		pushed := withFields(`"args":[` + text + `],"custom":{` + text + `:` + text + `}`)
		job, err := DefaultLimits.Parse([]byte(pushed), now)
		rendered := Append(nil, jobs.Entry{Job: job.Pack()})
		var got, want struct {
			Args   []string
			Custom map[string]string
		}
		if err := cmp.Or(err, json.Unmarshal(rendered, &got), json.Unmarshal([]byte(pushed), &want)); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("%s became %s (%v)", pushed, rendered, err)
		}
		if written, halves := strings.Count(string(rendered), replacement), 3*strings.Count(want.Args[0], "\ufffd"); written != halves {
			t.Fatalf("%s has %d replacements for %d halves", rendered, written, halves)
		}
	})
}

func TestTypedJobs(t *testing.T) {
	for fields, want := range map[string]string{
		`"queu":"mail"`:                   `unknown field "queu": a job has jid, jobtype, queue,`,
		`"run_at":"2030-01-02T09:00:00Z"`: `unknown field "run_at"`,
		`"unique_for":60`:                 `it belongs inside custom`,
		`"at":"1893574800"`:               `at: `,
		`"at":1893574800`:                 `seconds`,
		`"retry":"3","reserve_for":"30m","backtrace":2.0`: `"reserve_for":1800,"retry":3,"backtrace":2`,
		`"retry":"often"`:          `retry: `,
		`"queue":"a","Queue":"b"`:  `queue is given more than once`,
		`"at":1893574800000000000`: `"at":"2030-01-02T09:00:00Z"`,
		`"custom":{"unique_for":"10m","expires_at":"2030-01-02 09:00","expires_in":0.5,"at":"x"}`: `"custom":{"unique_for":600,"expires_at":"2030-01-02T09:00:00Z","expires_in":0.5,"at":"x"}`,
		`"Queue":"mail"`:                   `"queue":"mail","jobtype":"T","args":[],`,
		`"at":"2030-01-02 09:00"`:          `"at":"2030-01-02T09:00:00Z"`,
		`"at":"+7d"`:                       `"at":"2030-01-09T03:04:05.0000006Z"`,
		`"at":"2030-01-02T09:00:00+02:00"`: `"at":"2030-01-02T09:00:00+02:00"`,
		`"priority":5,"enqueued_at":"","failure":null,"created_at":"x","backtrace":0,"reserve_for":60,"jid":"j"`: `{"jid":"j",`,
	} {
		job, err := DefaultLimits.ParseTyped([]byte(`{"jobtype":"T",`+fields+`}`), now)
		got := string(Append(nil, jobs.Entry{Job: job.Pack()}))
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", fields, got, want)
		}
	}
}
