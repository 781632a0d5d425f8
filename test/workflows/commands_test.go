package workflows_test

import (
	"fmt"
	"regexp"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

// converse sends lines in turn, each followed by a pattern for its reply or refusal.
func converse(t *testing.T, c *wire.FaktoryClient, script ...string) {
	t.Helper()
	for i := 0; i < len(script); i += 2 {
		reply, err := c.Do(script[i])
		if !regexp.MustCompile(script[i+1]).MatchString(reply + wire.Refusal(err)) {
			t.Fatalf("%s: got %q, %v, want %s", script[i], reply, err, script[i+1])
		}
	}
}

func job(jid, queue, custom string) string {
	return fmt.Sprintf(`{"jid":%q,"jobtype":"T","args":[],"queue":%q,"custom":{%s}}`, jid, queue, custom)
}

func start(t *testing.T) (*harness.Node, *wire.FaktoryClient) {
	t.Helper()
	t.Parallel()
	node := harness.Start(t, 1).Leader()
	return node, wire.Faktory(t, node.Faktory())
}

func TestBatchCommands(t *testing.T) {
	_, c := start(t)
	bid, err := c.Do(`BATCH NEW {"bid":"","description":"d","success":null,"complete":{"jobtype":"Done","args":[],"custom":{"bid":"x","n":1}}}`)
	must.Succeed(t, err)
	converse(t, c,
		"PUSH "+job("a", "default", `"bid":"`+bid+`"`), "^OK$",
		"BATCH COMMIT "+bid, "^OK$",
		"BATCH OPEN "+bid, "^b-",
		"BATCH COMMIT "+bid, "^OK$",
		"FETCH", `"custom":{"bid":"b-`,
		`FAIL {"jid":"a"}`, "^OK$",
		"BATCH STATUS "+bid, `"description":"d","created_at":"[^"]+","total":1,"pending":1,"failed":1,"complete_st":"1","success_st":""}$`,
		"FETCH", `"jid":"\w+".*"custom":{"n":1,"_bid":"`+bid+`","_cb":"complete"}}$`,

		"BATCH OPEN b-0", "^-ERR No such batch b-0$",
		"BATCH COMMIT b-0", "^-ERR No such batch b-0$",
		"BATCH STATUS b-0", "^-ERR No such batch b-0$",
		"PUSH "+job("b", "default", `"bid":"b-0"`), "^-ERR No such batch b-0$",
		`BATCH NEW {"parent_bid":"b-0","success":{"jobtype":"T","args":[]}}`, "^-ERR No such batch b-0$",
		"BATCH NEW {}", "^-ERR .*callback",
		`BATCH NEW {"success":{"args":[]}}`, "^-ERR success: jobtype is required",
		"BATCH", "^-ERR BATCH needs one of COMMIT, NEW, OPEN, STATUS",
		"BATCH OPEN", "^-ERR .*needs an argument",
	)
}

func TestUniqueExpiringAndTrackedJobs(t *testing.T) {
	node, c := start(t)
	converse(t, c,
		"PUSH "+job("a", "u", `"unique_for":60.5`), "^OK$",
		"PUSH "+job("b", "u", `"unique_for":1`), "^-NOTUNIQUE Job not unique$",
		"PUSHB ["+job("c", "u", `"unique_for":1`)+","+job("d", "u", "")+","+job("e", "v", `"unique_for":1`)+"]", `^{"c":"Job not unique"}$`,

		"PUSH "+job("old", "e", `"expires_at":"1960-01-01T00:00:00Z"`), "^OK$",
		"PUSH "+job("new", "e", `"expires_in":3600,"track":1`), "^OK$",
		"TRACK GET new", `"state":"enqueued"`,
		"FETCH e", `"jid":"new"`,
		`TRACK SET {"jid":"new","percent":0,"desc":null,"reserve_until":"2200-01-01T00:00:00Z"}`, "^OK$",
		`ACK {"jid":"new"}`, "^OK$",
		"TRACK GET new", `^{"jid":"new","state":"success","updated_at":"2[^"]+","percent":0}$`,
		`TRACK SET {"jid":"a","percent":5}`, "^OK$",
		"TRACK GET a", `^{"jid":"a","state":"unknown","updated_at":""}$`,

		"TRACK SET {}", "^-ERR jid is required",
		`TRACK SET {"jid":"a","reserve_until":"soon"}`, "^-ERR reserve_until must be",
		"PUSH "+job("x", "u", `"unique_for":"1"`), "^-ERR custom.unique_for must be",
		"PUSH "+job("x", "u", `"unique_for":1,"unique_until":"end"`), "^-ERR custom.unique_until must be",
		"PUSH "+job("x", "u", `"expires_at":"soon"`), "^-ERR custom.expires_at must be",
		"PUSH "+job("x", "u", `"lock":7`), "^-ERR custom.lock must be",
	)
	node.WaitLog("dropped an expired job")
}

func TestAWaitingFetchGetsItsJobWhenTheLockIsReleased(t *testing.T) {
	node, c := start(t)
	locks := wire.Dflockd(t, node.Dflockd())
	grant, err := locks.Lock("k", 0, 60)
	must.Succeed(t, err)
	converse(t, c,
		"PUSH "+job("locked", "q", `"fence":"stale","lock":"k"`), "^OK$",
		"PUSH "+job("plain", "q", ""), "^OK$",
		"FETCH q", `"jid":"plain"`,
	)
	must.Succeed(t, c.Send("FETCH q\r\n"))
	must.Succeed(t, locks.Release("k", grant.Token))
	want := fmt.Sprintf(`"custom":{"lock":"k","fence":%d}}$`, grant.Fence+1)
	if reply, err := c.ReadReply(); !regexp.MustCompile(want).MatchString(reply) {
		t.Fatalf("got %q, %v, want %s", reply, err, want)
	}
	if _, err := locks.Lock("k", 0, 60); wire.Refusal(err) != "timeout" {
		t.Fatalf("a client asked for the lock of a reserved job: %v", err)
	}
	must.Succeed(t, c.Ack("locked"))
	_, err = locks.Lock("k", 0, 60)
	must.Succeed(t, err)
}

func TestAFullWorkerDoesNotKeepJobsFromOthers(t *testing.T) {
	node, c := start(t)
	throttles := func(args ...string) string {
		return harness.MustCLI(t, append(append([]string{"throttles"}, args...), "--addr", node.HTTP())...)
	}
	throttles("set", "q", "--worker", "1", "--free-after", "1h")
	full, other := wire.Faktory(t, node.Faktory(), wire.Worker("full")), wire.Faktory(t, node.Faktory(), wire.Worker("other"))
	converse(t, full, "PUSH "+job("a", "q", ""), "^OK$", "FETCH q", `"jid":"a"`)
	if list := throttles("list"); !regexp.MustCompile(`q +1 +- +1 +1h0m0s`).MatchString(list) {
		t.Errorf("the list is:\n%s", list)
	}

	must.Succeed(t, full.Send("FETCH q q\r\n"))
	converse(t, c, "PUSH "+job("b", "q", ""), "^OK$", "PUSH "+job("c", "q", ""), "^OK$")
	converse(t, other, "FETCH q", `"jid":"b"`)
	must.Succeed(t, c.Ack("a"))
	if reply, err := full.ReadReply(); !regexp.MustCompile(`"jid":"c"`).MatchString(reply) {
		t.Fatalf("after its slot was freed the worker got %q, %v", reply, err)
	}
	throttles("remove", "q")
	converse(t, full, "PUSH "+job("d", "q", ""), "^OK$", "FETCH q", `"jid":"d"`)
}

func TestBelowTheirLevelTheFeaturesAreRefused(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, 1, harness.Flags("--max-feature-level=1")).Leader()
	const refusal = "^-ERR needs feature level 2"
	converse(t, wire.Faktory(t, node.Faktory()),
		"PUSH "+job("a", "q", `"lock":"k"`), refusal,
		"PUSHB ["+job("b", "q", "")+","+job("c", "q", `"track":1`)+"]", refusal,
		`BATCH NEW {"success":{"jobtype":"T","args":[]}}`, refusal,
		`TRACK SET {"jid":"a"}`, refusal,
		"PUSH "+job("d", "q", `"track":0,"mine":1`), "^OK$",
		"INFO", `"queues":{"q":1}`,
	)
}
