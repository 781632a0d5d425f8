package api

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

// says runs a command against the node, and requires the texts in its output, whose columns are one space apart.
func (c *client) says(command string, texts ...string) string {
	c.t.Helper()
	result := harness.Run(c.t, harness.Command(c.t, append(strings.Fields(command), "--addr", c.node.HTTP())...))
	if result.Code != 0 {
		c.t.Fatalf("%s: %+v", command, result)
	}
	output := strings.Join(strings.Fields(result.Stdout+result.Stderr), " ")
	requireTexts(c.t, command, output, texts...)
	return output
}

func TestALockNamesTheJobsThatHoldAndAwaitIt(t *testing.T) {
	c := newClient(t, harness.Start(t, 1).Leader())
	worker := wire.Faktory(t, c.node.Faktory(), wire.Worker("w1"))
	c.push("holds", "z", `,"custom":{"lock":"L"}`)
	c.fetch(worker, "z", "holds")
	c.push("first", "y", `,"custom":{"lock":"L"}`)
	c.push("second", "x", `,"custom":{"lock":"L"}`)
	c.ok("GET /v1/locks/L", `"address":"127.`, `"node":"`+c.node.Name+`","jid":"holds","queue":"z","wid":"w1"`, `"jid":"first","queue":"y"},{`, `"jid":"second","queue":"x"}]`)
	c.says("locks show L", c.node.Name+" holds w1", "- first -")
	c.says("locks list", c.node.Name+" holds w1")
	must.Succeed(t, worker.Ack("holds"))
	c.ok("GET /v1/locks/L", `"jid":"first","queue":"y"}],"waiters"`)
}

func TestSearchFindsWhatARowShowsBesideItsJob(t *testing.T) {
	c := newClient(t, harness.Start(t, 1).Leader())
	worker := wire.Faktory(t, c.node.Faktory(), wire.Worker("w2"))
	c.push("a", "q", `,"retry":0`)
	c.push("b", "q", "")
	c.push("c", "q", `,"at":"2099-01-01T00:00:00Z"`)
	c.fetch(worker, "q", "a")
	c.says("jobs list busy --search w2", "a q Story w2")
	c.requireColumn("/v1/reservations?q=w2&jobtype=Other", "wid", "")
	c.fail(worker, "a", "E", "m")
	c.ok("POST /v1/jids/b/cancel")
	c.requireColumn("/v1/jobs/history?q=discarded", "jid", "a")
	c.requireColumn("/v1/jobs/history?q=no+retry", "jid", "a")
	c.ok("GET /v1/jids/c/jobs?q=scheduled", `"jid":"c"`)
	c.requireColumn("/v1/jobs/scheduled?q=2099-01-01T00:00:00Z", "jid", "c")
	for _, text := range []string{"scheduled", "2099-01-01T00:00:00Z"} {
		c.ok(`POST /v1/jobs/scheduled/delete {"q":"`+text+`"}`, `"changed":0`)
	}
}

func TestARunByHandIsTheEntrysLastAndKeepsItsPriority(t *testing.T) {
	c := newClient(t, harness.Start(t, 1).Leader())
	c.call(400, `PUT /v1/cron/c {"schedule":"@yearly","job":{"jobtype":"T","priority":10}}`, "from 1 to 9")
	c.ok(`PUT /v1/cron/c {"schedule":"@yearly","job":{"jobtype":"T","priority":9}}`)
	var run struct {
		ID string
		At time.Time
	}
	must.Succeed(t, json.Unmarshal([]byte(c.ok("POST /v1/cron/c/run")), &run))
	c.ok("GET /v1/cron/c", `"priority":9`, `"last_at":"`+run.At.Format(time.RFC3339Nano))
	c.ok("GET /metrics", `trivet_cron_last_run_timestamp_seconds{entry="c"} 1`)
	c.says("jobs show "+run.ID, "priority 9")
	c.ok(`PUT /v1/retention {"history_jobs":0}`)
	c.says("jobs cancel "+run.ID, "state cancelled")
	if output := c.says("jobs push T --jid j --priority 9"); output != "j" {
		t.Errorf("a priority that is kept: %s", output)
	}
}

func TestLevel2SaysWhatItCannotKnowOrKeep(t *testing.T) {
	c := newClient(t, harness.Start(t, 1, harness.Flags("--max-feature-level=2")).Leader())
	c.says("jobs push T --queue q --jid a --priority 9", "without its priority")
	c.call(409, `PUT /v1/cron/c {"schedule":"@yearly","job":{"jobtype":"T","priority":9}}`, "feature level 3")
	c.push("b", "q", "")
	c.fetch(wire.Faktory(t, c.node.Faktory(), wire.Worker("w")), "q", "a")
	c.lacks("GET /v1/queues/q", "worker")
	c.lacks("GET /v1/workers", "queues")
	c.ok("GET /v1/jids/b", `"waiting_for":"turn"`)
	c.says("queues list", "active 1 - -")
}
