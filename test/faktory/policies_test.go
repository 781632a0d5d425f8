package faktory_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
	"trivet/transport/apijson"
)

// policyRig is a node, and npm's worker for one queue.
type policyRig struct {
	*testing.T
	node       *harness.Node
	producer   *wire.FaktoryClient
	dir, queue string
	worker     *script
}

func (r *policyRig) set(flags ...string) {
	harness.MustCLI(r, append([]string{"queues", "set", r.queue, "--addr", r.node.HTTP()}, flags...)...)
}

func (r *policyRig) jobLine(jid, act, fields string) string {
	return fmt.Sprintf(`PUSH {"jid":"%s-%s","jobtype":"Act","queue":%q,"args":[%q]%s}`, r.queue, jid, r.queue, act, fields)
}

func (r *policyRig) push(jid, act, fields string) {
	expect(r, r.producer, r.jobLine(jid, act, fields), "OK")
}

func (r *policyRig) work(concurrency int) {
	script := r.queue + ".js" // each worker's output is named after its script
	writeScript(r.T, r.dir, script, "policies.js")
	r.worker = startScript(r.T, r.dir, "tcp://"+r.node.Faktory(), script, fmt.Sprint(concurrency), r.queue)
}

// started waits for so many attempts to have started, and returns their jids in order.
func (r *policyRig) started(count int) (jids []string) {
	harness.WaitFor(r, fmt.Sprint(count, " attempts"), func() bool { return len(r.worker.jids()) >= count })
	for _, line := range r.worker.jids() {
		jid := strings.TrimPrefix(line, r.queue+"-")
		jids = append(jids, jid)
	}
	return jids
}

func (r *policyRig) story(jid, state string) (story apijson.Story) {
	harness.Eventually(r, jid+" to be "+state, func() error {
		story = apijson.Story{}
		if err := r.node.GetJSON("/v1/jids/"+r.queue+"-"+jid, &story); err != nil || story.State == state {
			return err
		}
		return fmt.Errorf("%+v", story)
	})
	return story
}

// requireSpan checks the times at which the cluster handed out jobs, which a slow worker cannot bring closer together.
func (r *policyRig) requireSpan(first, last string, least time.Duration) {
	if span := r.story(last, "done").Attempts[0].StartedAt.Sub(r.story(first, "done").Attempts[0].StartedAt); span < least {
		r.Errorf("%s started %v after %s, want at least %v", last, span, first, least)
	}
}

func (r *policyRig) requireOrder(want ...string) {
	if got := r.started(len(want)); !slices.Equal(got, want) {
		r.Errorf("the jobs ran as %v, want %v", got, want)
	}
}

func tenant(name string) string { return `,"custom":{"tenant":"` + name + `"}` }

var policyRows = map[string]func(*policyRig){
	"rate": func(r *policyRig) {
		r.set("--rate", "10/s", "--burst", "2")
		for i := range 7 {
			r.push(strconv.Itoa(i), "", "")
		}
		r.work(5)
		r.requireSpan("0", "6", 490*time.Millisecond)
	},
	"group_by": func(r *policyRig) {
		for _, jid := range []string{"a1", "a2", "a3", "b1", "b2"} {
			r.push(jid, "", tenant(jid[:1]))
		}
		r.set("--group-by", "custom.tenant")
		r.work(1)
		r.requireOrder("a1", "b1", "a2", "b2", "a3")
	},
	"group_concurrency": func(r *policyRig) {
		r.set("--group-by", "custom.tenant", "--group-concurrency", "1")
		r.push("a1", "hang", tenant("a"))
		for _, jid := range []string{"a2", "b1", "b2"} {
			r.push(jid, "", tenant(jid[:1]))
		}
		r.work(5)
		r.requireOrder("a1", "b1", "b2")
		if story := r.story("a2", "enqueued"); story.Wait.Reason != "throttle" {
			r.Errorf("%+v", story)
		}
	},
	"group_rate": func(r *policyRig) {
		r.set("--group-by", "custom.tenant", "--group-rate", "2/s")
		for _, jid := range []string{"a1", "a2", "b1"} {
			r.push(jid, "", tenant(jid[:1]))
		}
		r.work(5)
		r.requireOrder("a1", "b1", "a2")
		r.requireSpan("a1", "a2", 490*time.Millisecond)
	},
	"priorities": func(r *policyRig) {
		r.push("low", "", `,"priority":1`)
		r.push("plain", "", "")
		r.push("high", "", `,"priority":9`)
		r.set("--priorities")
		r.work(1)
		r.requireOrder("high", "plain", "low")
	},
	"backoff": func(r *policyRig) {
		r.set("--backoff", "100ms", "--backoff-factor", "3")
		r.push("j", "Boom", `,"retry":2`)
		r.work(1)
		attempts := r.story("j", "dead").Attempts // Faktory's formula would take over 30 s
		if len(attempts) != 3 || attempts[2].StartedAt.Sub(attempts[1].StartedAt) < 300*time.Millisecond {
			r.Errorf("%+v", attempts)
		}
	},
	"on_error": func(r *policyRig) {
		r.set("--on-error", "ValidationError=dead", "--on-error", "Gone=discard", "--on-error", "RateLimited=snooze 1h")
		states := map[string]string{"ValidationError": "dead", "Gone": "discarded", "RateLimited": "scheduled", "Other": "retrying"}
		for errType := range states {
			r.push(errType, errType, "")
		}
		r.work(1)
		for errType, state := range states {
			r.story(errType, state)
		}
	},
	"rescue_after": func(r *policyRig) {
		r.set("--rescue-after", "1s")
		r.push("j", "hang", `,"retry":0`)
		r.work(1)
		r.started(1)
		r.worker.Kill()
		if story := r.story("j", "dead"); story.Failure.ErrType != "WorkerLost" {
			r.Errorf("%+v", story.Failure)
		}
	},
	"release_unique": func(r *policyRig) {
		r.set("--release-unique")
		const unique = `,"retry":-1,"custom":{"unique_for":600}`
		r.push("1", "Boom", unique)
		if _, err := r.producer.Do(r.jobLine("2", "Boom", unique)); !strings.Contains(wire.Refusal(err), "NOTUNIQUE") {
			r.Fatalf("a duplicate got %v", err)
		}
		r.work(1)
		r.story("1", "dead")
		r.push("2", "Boom", unique)
	},
	"death": func(r *policyRig) {
		bid, err := r.producer.Do(`BATCH NEW {"death":{"jid":"death-callback","jobtype":"Act","queue":"death","args":[""]}}`)
		must.Succeed(r, err)
		r.push("j", "Boom", `,"retry":-1,"custom":{"bid":"`+bid+`"}`)
		r.work(1)
		r.story("callback", "done")
		expect(r, r.producer, "BATCH STATUS "+bid, `"death_st":"2"`)
	},
}

func TestNodeWorkerUnderEachPolicy(t *testing.T) {
	t.Parallel()
	dir, node := installScripts(t), harness.Start(t, 1).Leader()
	harness.WaitFor(t, "the feature level of policies", func() bool {
		code, _, _ := node.Request(http.MethodPut, "/v1/queues/probe/policy", "{}")
		return code == http.StatusOK
	})
	for queue, row := range policyRows {
		t.Run(queue, func(t *testing.T) {
			t.Parallel()
			row(&policyRig{T: t, node: node, producer: wire.Faktory(t, node.Faktory()), dir: dir, queue: queue})
		})
	}
}

func writeScript(t *testing.T, dir, name, source string) {
	t.Helper()
	must.Succeed(t, os.WriteFile(filepath.Join(dir, name), []byte(read(t, filepath.Join("node", source))), 0o600))
}
