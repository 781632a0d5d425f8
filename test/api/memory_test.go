package api

import (
	"strings"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

func deletions(c *client) {
	shared := wire.Dflockd(c.t, c.node.Dflockd())
	for path, verb := range map[string]string{"/v1/keys": "kset", "/v1/counters": "incr", "/v1/lists": "rpush"} {
		for _, key := range []string{"del/1", "del/2", "del/3", "del"} {
			_, err := shared.OK(verb, key, "1")
			must.Succeed(c.t, err)
		}
		c.ok("DELETE " + path + "/del%2F1")
		c.call(404, "DELETE "+path+"/del%2F1", "no such")
		for _, query := range []string{"", "?prefix=", "?prefix=d&all=true", "?prefx=d"} {
			c.call(400, "DELETE "+path+query)
		}
		c.ok("DELETE "+path+"?prefix=del/", `"changed":2`)
		c.requireColumn(path+"?prefix=del", "key", "del")
		c.ok("DELETE " + path + "?all=true")
		c.requireColumn(path, "key", "")
	}
	bid := c.column("/v1/batches", "bid")[0]
	c.ok("DELETE /v1/batches/" + bid)
	c.call(404, "DELETE /v1/batches/"+bid)
}

func memoryAndRetention(c *client) {
	_, err := wire.Dflockd(c.t, c.node.Dflockd()).Incr("idle", 1)
	must.Succeed(c.t, err)
	c.ok("GET /v1/memory", `{"kind":"counters","count":1,`, `"kind":"queues"`)
	c.ok("GET /v1/retention", `{"idle_counters_ms":0,"finished_batches_ms":0`)
	c.call(400, `PUT /v1/retention {"idle_counters_ms":1000,"finished_batches_ms":"1y"}`)
	c.call(400, `PUT /v1/retention {"idle_counters_ms":60}`, "at least 1000")
	c.ok("GET /v1/retention", `"idle_counters_ms":0`)
	c.ok(`PUT /v1/retention {"finished_batches_ms":60000}`)
	c.ok(`PUT /v1/retention {"idle_counters_ms":1000}`)
	c.ok("GET /v1/retention", `{"idle_counters_ms":1000,"finished_batches_ms":60000`)
	c.await("/v1/counters", `"total":0`)
}

func TestCommandsForValuesAndMemory(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, 1, harness.Flags("--memory-budget=1GiB")).Nodes[0]
	run := func(line string, texts ...string) {
		t.Helper()
		requireTexts(t, line, harness.MustCLI(t, append(strings.Fields(line), "--addr", node.URL(""))...), texts...)
	}
	shared := wire.Dflockd(t, node.Dflockd())
	for noun, verb := range map[string]string{"keys": "kset", "counters": "incr", "lists": "rpush"} {
		for _, key := range []string{"a/1", "a/2", "a/3", "b"} {
			_, err := shared.OK(verb, key, "7")
			must.Succeed(t, err)
		}
		run(noun, "a/1", "a/3")
		run(noun+" delete a/1", "Deleted 1.")
		run(noun+" delete --prefix a/ --dry-run", "Would delete 2.")
		run(noun+" delete --prefix a/", "Deleted 2.")
		if result := harness.CLI(t, noun, "delete", "--prefix", "", "--addr", node.URL("")); result.Code != 2 {
			t.Errorf("an empty prefix: %+v", result)
		}
		run(noun+" delete --all", "Deleted 1.")
	}
	run("retention", "never")
	run("retention set --idle-counters 7d")
	run("retention", "168h")
	run("memory", "counters", "of a budget of 1.0 GiB")
}
