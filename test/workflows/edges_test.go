package workflows_test

import (
	"net/http"
	"strings"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

func uniqueJob(args string) string {
	return `{"jid":"j","jobtype":"T","args":` + args + `,"custom":{"unique_for":600}}`
}

func TestWhatClientsReallySend(t *testing.T) {
	node, c := start(t)
	converse(t, c,
		`PUSH {"jid":"cut","jobtype":"T","args":["a\ud83d","\ud83d\ude00"]}`, "^OK$",
		"FETCH", `"args":\["a\\ufffd","\\ud83d\\ude00"\]`,
		`TRACK SET {"jid":"cut","percent":12,"desc":"rows"}`, "^OK$",
		"TRACK GET cut", `^{"jid":"cut","state":"unknown","updated_at":"2[^"]+","percent":12,"desc":"rows"}$`,

		"PUSH "+uniqueJob(`[{"b":2,"a":"\u00e9"}]`), "^OK$",
		"PUSH "+uniqueJob(`[{"a":"é","b":2.0}]`), "^-NOTUNIQUE",
		"PUSHB ["+uniqueJob(`[{"a":"é","b":2}]`)+"]", `^{"j":"Job not unique"}$`,
		"FETCH", `"args":\[{"b":2,"a":"\\u00e9"}\]`,

		`PUSHB [{"jid":"1","jobtype":"","args":[]},{"jid":"2","jobtype":"T","args":[],"reserve_for":864001}]`,
		`^{"1":"jobs must have a jobtype parameter","2":"jobs cannot be reserved for more than one day"}$`,
	)
	for body, want := range map[string]int{
		uniqueJob(`[{"b":2,"a":"é"}]`):                       http.StatusConflict,
		`{"jobtype":"T","queu":"mail"}`:                      http.StatusBadRequest,
		`{"jobtype":"T","run_at":"2099-01-01T00:00:00Z"}`:    http.StatusBadRequest,
		"\ufeff" + `{"jobtype":"T","at":"2099-01-01 09:00"}`: http.StatusCreated,
	} {
		if code, reply, err := node.Request(http.MethodPost, "/v1/jobs", body); code != want {
			t.Errorf("%s: got %d %s, %v, want %d", body, code, reply, err, want)
		}
	}
	converse(t, c, "INFO", `"scheduled":1,.*"total_enqueued":0,`)
}

func TestUniqueJobsAreComparedByTextAtLevel2(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, 1, harness.Flags("--max-feature-level=2")).Leader()
	first, second := "PUSH "+uniqueJob(`[{"b":2,"a":1}]`), "PUSH "+uniqueJob(`[{"b":2.0,"a":1}]`)
	converse(t, wire.Faktory(t, node.Faktory()), first, "^OK$", first, "^-NOTUNIQUE", second, "^OK$")

	node.Terminate()
	node.Flags = append(node.Flags, "--max-feature-level=3")
	node.Start()
	node.WaitReady()
	c := wire.Faktory(t, node.Faktory())
	harness.WaitFor(t, "level 3", func() bool {
		status, _ := node.Get("/v1/status")
		return strings.Contains(status, `"feature_level":3`)
	})
	converse(t, c, first, "^-NOTUNIQUE", second, "^-NOTUNIQUE")
}

func TestBatchesFromTheCommandLine(t *testing.T) {
	node, c := start(t)
	bid, err := c.Do(`BATCH NEW {"description":"March","complete":{"jobtype":"Done","args":[]}}`)
	must.Succeed(t, err)
	converse(t, c,
		`PUSH {"jid":"j","jobtype":"T","args":[],"at":"2099-01-01T00:00:00Z","custom":{"bid":"`+bid+`"}}`, "^OK$",
		"BATCH COMMIT "+bid, "^OK$",
		`MUTATE {"cmd":"kill","target":"scheduled"}`, "^OK$",
		"FETCH", `"_cb":"complete"`,
	)
	if listed := harness.MustCLI(t, "batches", "--addr", node.HTTP()); !strings.Contains(listed, bid) || !strings.Contains(listed, "March") {
		t.Errorf("the list is %s", listed)
	}
	harness.MustCLI(t, "batches", "delete", bid, "--addr", node.HTTP())
	converse(t, c, "BATCH STATUS "+bid, "^-ERR No such batch")
}
