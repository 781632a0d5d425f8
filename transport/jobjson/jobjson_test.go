package jobjson

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"time"

	"trivet/fsm/jobs"
	"trivet/fsm/op"
)

var now = op.WallOf(time.Date(2030, 1, 2, 3, 4, 5, 600, time.UTC))

func withFields(fields string) string { return `{"jid":"j","jobtype":"T","args":[],` + fields + `}` }

func nested(depth int) string {
	return withFields(`"args":` + strings.Repeat("[", depth-1) + strings.Repeat("]", depth-1))
}

func TestJobsComeBackNormalised(t *testing.T) {
	const head, created = `{"jid":"j","queue":"default","jobtype":"T","args":[],`, `"created_at":"2030-01-02T03:04:05.0000006Z",`
	const plain = head + created + `"retry":25}`
	for pushed, want := range map[string]string{
		` { "JID" : "j", "JobType": "T", "\u0061rgs": [ ] } `:                                         plain,
		withFields(`"queue":null,"retry":null,"at":null,"custom":null,"backtrace":null`):              plain,
		withFields(`"queue":"","at":"","custom":{ },"backtrace":0,"reserve_for":0,"created_at":""`):   plain,
		withFields(`"priority":9,"enqueued_at":"x","failure":{"retry_count":3},"x":{"jid":"nested"}`): plain,
		withFields(`"retry":-1,"reserve_for":1,"backtrace":2,"custom":{"a": "}\",["}`):                head + created + `"reserve_for":1,"retry":-1,"backtrace":2,"custom":{"a":"}\",["}}`,
		withFields(`"created_at":"any text","at":"2020-01-02T03:04:05.5+02:00"`):                      head + `"created_at":"any text","at":"2020-01-02T03:04:05.5+02:00","retry":25}`,
		`{"jid":"\"\\\n\u0001é","jobtype":"T","args":[18446744073709551617, 1.10, 1e400, "\\"]}`: `{"jid":"\"\\\n\u0001é","queue":"default","jobtype":"T",` +
			`"args":[18446744073709551617,1.10,1e400,"\\"],` + created + `"retry":25}`,
	} {
		job, err := DefaultLimits.Parse([]byte(pushed), now)
		if got := string(Append(nil, jobs.Entry{Job: job.Pack()})); err != nil || got != want {
			t.Errorf("%s\n got %s, %v\nwant %s", pushed, got, err, want)
		}
	}
}

func TestBadJobsAreRefusedWithTheCause(t *testing.T) {
	limits := Limits{JobBytes: 2000}
	if _, err := limits.Parse([]byte(nested(MaxDepth)), now); err != nil {
		t.Error(err)
	}
	for pushed, want := range map[string]string{
		``:                                      "invalid JSON",
		`{"jid":`:                               "invalid JSON",
		withFields(`"a":1`) + `x`:               "invalid JSON",
		withFields("\"a\":\"\xff\""):            "not UTF-8",
		`null`:                                  "must be an object",
		`{}`:                                    "jid is required",
		withFields(`"jid":7`):                   "jid must be a string",
		withFields(`"jobtype":""`):              "jobtype is required",
		withFields(`"args":null`):               "args is required",
		withFields(`"args":{}`):                 "args must be an array",
		withFields(`"custom":[]`):               "custom must be an object",
		withFields(`"retry":"3"`):               "retry must be an integer",
		withFields(`"retry":1e30`):              "retry must be an integer",
		withFields(`"reserve_for":60.5`):        "reserve_for must be an integer",
		withFields(`"reserve_for":86401`):       "at most 86400",
		withFields(`"backtrace":true`):          "backtrace must be an integer",
		withFields(`"at":"2030-01-02"`):         "RFC 3339",
		withFields(`"queue":"a b"`):             "queue must be",
		nested(MaxDepth + 1):                    "nested too deeply",
		withFields(`"queue":"` + x(1025) + `"`): "queue must be",
		withFields(`"jid":"` + x(2000) + `"`):   "too large",
	} {
		if _, err := limits.Parse([]byte(pushed), now); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80s: got %v, want %q", pushed, err, want)
		}
	}
}

func x(count int) string { return strings.Repeat("x", count) }

func TestTimesBeyondTheClockDoNotWrap(t *testing.T) {
	for at, want := range map[string]op.Wall{"9999-12-31T23:59:59Z": op.Never, "0001-01-01T00:00:00Z": 0, "1970-01-01T01:00:01+01:00": 1e9} {
		if job, err := DefaultLimits.Parse([]byte(withFields(`"at":"`+at+`"`)), now); err != nil || job.Due != want {
			t.Errorf("%s: got %d, %v, want %d", at, job.Due, err, want)
		}
	}
}

func TestBatches(t *testing.T) {
	limits, good := Limits{JobBytes: 100, BatchJobs: 3}, withFields(`"a":1`)
	accepted, refused, err := limits.ParseBatch([]byte(`[`+good+`,{},{"jid":"k"}]`), now)
	if want := (map[string]string{"": "jobs must have a reasonable jid parameter", "k": "jobs must have a jobtype parameter"}); err != nil || len(accepted) != 1 || !reflect.DeepEqual(refused, want) {
		t.Errorf("got %d jobs, %v, %v", len(accepted), refused, err)
	}
	for _, spoiled := range []string{good, `null`, `[` + good + `,7]`, `[` + good + `,{"retry":"1"}]`, `[{},{},{},` + good + `]`} {
		if accepted, _, err := limits.ParseBatch([]byte(spoiled), now); err == nil || accepted != nil {
			t.Errorf("%s: got %d jobs, %v", spoiled, len(accepted), err)
		}
	}
}

func TestFailureIsRendered(t *testing.T) {
	job := jobs.Job{JID: "j", Queue: "q", Type: "T", Args: "[]", CreatedText: "c", Retry: 2, Failure: &jobs.Failure{
		RetryCount: 1, Remaining: 1, FailedAt: 2e9, NextAt: 3e9, Cause: jobs.Cause{ErrType: "E", Message: "m", Backtrace: []string{"a", "b"}},
	}}
	const want = `{"jid":"j","queue":"q","jobtype":"T","args":[],"created_at":"c","enqueued_at":"1970-01-01T00:00:01Z","retry":2,` +
		`"failure":{"retry_count":1,"remaining":1,"failed_at":"1970-01-01T00:00:02Z","next_at":"1970-01-01T00:00:03Z",` +
		`"message":"m","errtype":"E","backtrace":["a","b"]}}`
	if got := string(Append(nil, jobs.Entry{EnqueuedAt: 1e9, Job: job.Pack()})); got != want {
		t.Errorf("got %s", got)
	}
}

func TestKeysSurviveText(t *testing.T) {
	key := jobs.Key{At: -5, ID: 1 << 63}
	if got, err := ParseKey(FormatKey(key)); err != nil || got != key {
		t.Errorf("got %v, %v", got, err)
	}
	if _, err := ParseKey("12"); err == nil {
		t.Error("half a key was accepted")
	}
}

func TestGlob(t *testing.T) {
	for _, c := range []struct {
		pattern, text string
		want          bool
	}{
		{"*", "", true}, {"a", "ab", false}, {"b", "ab", false}, {"*b*", "abc", true}, {"a*b*c", "abbcbc", true},
		{"a*b", "abc", false}, {"a?c", "abc", true}, {"a?", "a", false}, {"[a-c]", "b", true}, {"[c-a]", "b", true},
		{"[^a]", "a", false}, {"[^a]", "b", true}, {`\*`, "*", true}, {`\*`, "a", false}, {`[\]]`, "]", true},
		{`*\[1,*`, "x[1,2]", true}, {"[ab", "b", true}, {`a\`, `a\`, true}, {"[]", "]", false},
		{strings.Repeat("*x", 50) + "y", x(5000), false},
	} {
		if got := matchGlob(c.pattern, []byte(c.text)); got != c.want {
			t.Errorf("%.20q on %.20q: got %v", c.pattern, c.text, got)
		}
	}
}

func TestFilter(t *testing.T) {
	job := jobs.Job{JID: "j", Queue: "q", Type: "T", Args: `["uid:17","other"]`}
	for _, c := range []struct {
		filter Filter
		want   bool
	}{
		{Filter{}, true},
		{Filter{JIDs: []string{"j"}, JobType: "U"}, true},
		{Filter{JIDs: []string{"other"}, JobType: "T"}, false},
		{Filter{JobType: "T", Pattern: "*uid:17*"}, true},
		{Filter{JobType: "U", Pattern: "*uid:17*"}, false},
		{Filter{JobType: "T", Pattern: "uid:17"}, false},
	} {
		if picks, err := c.filter.Matcher(); err != nil || picks(jobs.Entry{Job: job.Pack()}) != c.want {
			t.Errorf("%+v: want %v (%v)", c.filter, c.want, err)
		}
	}
}

// FuzzMembers holds the splitter to the standard library's reading of the same object.
func FuzzMembers(f *testing.F) {
	f.Add(withFields(`"custom": {"a\"":[1,{"b":"\\"}],"c":":,]}"}, "E":-1e3, "":true`))
	f.Fuzz(func(t *testing.T, text string) {
		object, err := compact([]byte(text))
		if err != nil || object[0] != '{' {
			return
		}
		decoder := json.NewDecoder(strings.NewReader(string(object)))
		_, _ = decoder.Token()
		for name, v := range object.members() {
			var want json.RawMessage
			wantName, _ := decoder.Token()
			if err := decoder.Decode(&want); err != nil || name != strings.ToLower(wantName.(string)) || !bytes.Equal(want, []byte(v)) {
				t.Fatalf("got %q: %s, want %q: %s (%v)", name, v, wantName, want, err)
			}
		}
		if decoder.More() {
			t.Fatal("a member was left out")
		}
	})
}

func BenchmarkParseAndPack(b *testing.B) {
	pushed := []byte(`{"jid":"000000000000000000000001","jobtype":"SendWelcomeMail","args":[123456,"someone@example.com","en-GB"],"queue":"default"}`)
	b.ReportAllocs()
	for b.Loop() {
		if job, err := DefaultLimits.Parse(pushed, now); err != nil || job.Pack() == "" {
			b.Fatal(err)
		}
	}
}
