package httpapi

import (
	"maps"
	"testing"

	"trivet/cluster/clustertest"
)

func TestBodiesAreReadAsMeantOrRefusedByName(t *testing.T) {
	t.Parallel()
	const acquire, plan = "POST /v1/locks/k/acquire", "PUT /v1/schedules/s"
	const in2030 = `"at":"2030-01-02T09:00:00Z","past":false`
	check(t, newServer(clustertest.Start(t), Config{}), []exchange{
		{acquire, "\ufeff{\"mode\": \"READ\",\r\n\"Lease_MS\": 5000}\r\n", 200, `"lease_ms":5000`},
		{acquire, `{"mode":"read","lease_ms":"5000","limit":null}`, 200, `"lease_ms":5000`},
		{acquire, `{"mode":"read","lease_ms":5e3}`, 200, `"lease_ms":5000`},
		{acquire, `{"mode":"read","lease_ms":5000.0}`, 200, `"lease_ms":5000`},
		{acquire, `{"mode":"read","lease_ms":"1m"}`, 200, `"lease_ms":60000`},
		{acquire, `{"lease_ms":1.5}`, 400, "lease_ms: "},
		{acquire, `{"lease":5}`, 400, "the nearest is lease_ms"},
		{acquire, `{"lease_ms":1,"lease_ms":2}`, 400, "more than once"},
		{acquire, "{\n\"lease_ms\":1,\n}", 400, "line 3"},
		{acquire, `{}}`, 400, "more than one"},
		{acquire, `[]`, 400, "must be an object"},
		{plan, "\xff\xfe{\x00\"\x00a\x00t\x00\"\x00:\x000\x00}\x00", 200, `"past":true`},
		{plan, `{"at":"2030-01-02 09:00"}`, 200, in2030},
		{plan, `{"at":"2030-01-02T10:00:00+0100"}`, 200, in2030},
		{plan, `{"at":1893574800000000000}`, 200, in2030},
		{plan, `{"at":"+7d"}`, 200, `"past":false`},
		{plan, `{"at":"1893574800"}`, 400, "looks like seconds"},
		{plan, `{"at":1893574800000}`, 400, "looks like milliseconds"},
		{plan, `{}`, 400, "at is required"},
		{"PUT /v1/rules/r", "{\"pattern\":\"caf\xe9\"}", 400, "not UTF-8"},
		{"PUT /v1/rules/r", `{"pattern":"a","runner":"direct","args":["sleep",5]}`, 400, `args[1]: must be a string`},
		{"PUT /v1/cron/c", `{"schedule":"@daily","grace_seconds":"5m","job":{"jobtype":"T","args":[1.0]}}`, 200, "created"},
		{"GET /v1/cron/c", "", 200, `"grace_seconds":300,"job":{"jobtype":"T","queue":"default","args":[1.0]`},
		{"POST /v1/apply", `{"dry_run":"yes","cron":[{"job":{"queu":"q"}}]}`, 400, `cron[0].job.queu\"; the nearest is queue`},
		{"POST /v1/import/ztick", `{"jobs":[{"id":"i","at":"2030-01-02 09:00"}]}`, 200, `"taken":1`},
		{"GET /v1/schedules?status=Planned&prefix=i", "", 200, `"at":"2030-01-02T09:00:00Z"`},
		{"GET /v1/schedules?prefx=i", "", 400, "the nearest is prefix"},
	})
}

func TestMapsKeepTheirKeysAndFractionsMayBeQuoted(t *testing.T) {
	var got struct {
		Actions map[string]string `json:"actions"`
		Factor  float64           `json:"factor"`
	}
	err := decodeJSON([]byte(`{"Actions":{"Gone":"a","gone\u0007":"b"},"factor":"1.5"}`), &got)
	if err != nil || got.Factor != 1.5 || !maps.Equal(got.Actions, map[string]string{"Gone": "a", "gone\a": "b"}) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestAMissingOrMistypedPolicyIsRefusedWithGoodAdvice(t *testing.T) {
	t.Parallel()
	const set = "PUT /v1/queues/q/policy"
	check(t, newServer(clustertest.Start(t), Config{}), []exchange{
		{set, `{"rate":"1/h"}`, 200, ""},
		{set, ``, 400, "give the policy"},
		{set, `null`, 400, "give the policy"},
		{"POST /v1/apply", `{"queues":[{"queue":"q"}]}`, 400, "give the policy"},
		{"PUT /v1/retention", `null`, 400, "give "},
		{"PUT /v1/retention", ``, 400, "give "},
		{set, `{"rate":100}`, 400, `as in \"100/s\"`},
		{set, `{"rescue_after":45}`, 400, `as in \"45s\"`},
		{set, `{"backoff":{"base":2}}`, 400, `as in \"2s\"`},
		{set, `{"on_error":{"E":30}}`, 400, `as in \"snooze 30s\"`},
		{"PUT /v1/cron/c", `{"timeout":60}`, 400, `as in \"60s\"`},
		{set, `{"on_error":{"Requeued":"dead"}}`, 400, "is no failure"},
		{"GET /v1/queues/q/policy", "", 200, `{"rate":"1/h"}`},
		{set, `{}`, 200, "{}"},
	})
}
