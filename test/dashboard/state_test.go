package dashboard

import (
	"strings"
	"testing"
	"time"

	"trivet/test/must"
	"trivet/test/wire"
)

func testLocks(t *testing.T, s site) {
	client := func() *wire.DflockdClient { return wire.Dflockd(t, s.node.Dflockd()) }
	var tokens []string
	acquire := func(command, key, argument string) {
		t.Helper()
		grant, err := client().Acquire(command, key, argument)
		must.Succeed(t, err)
		tokens = append(tokens, grant.Token)
	}
	hidesTokens := func() {
		t.Helper()
		s.until("no token", `(tokens) => tokens.find((token) => document.body.outerHTML.includes(token))`, tokens)
	}
	key, waiter := hostile("lock"), client()
	acquire("l", key, "0 600")
	acquire("elect", "primary", "0 600")
	for range 3 {
		acquire("sl", "pool", "0 5 600")
	}
	if reply, err := waiter.Do("e", key, "300"); err != nil || reply != "queued" {
		t.Fatalf("enqueue: got %q, %v", reply, err)
	}

	s.visit("Locks")
	s.seesRow(key+" 127.", " lock 1 1 9m")
	s.seesRow("primary", "election")
	hidesTokens()
	s.click("Semaphores")
	s.seesRows(1)
	s.seesRow("pool", "semaphore 3 of 5")
	s.click("pool")
	s.sees("h1", "pool")
	s.clickInRow("", "Force release")
	s.answer("its holder", "Force release")
	s.seesRows(2)
	s.click("Force release all")
	s.answer("2 holders", "Force release all")
	s.sees(".empty", "Nobody holds this key")

	s.visit("Locks")
	s.click(key)
	s.sees(".card", "Holders", " 127.", "through "+s.node.Name)
	s.sees(".card", "Waiters", "1 127.", "through "+s.node.Name+" lock 5m")
	s.look("lock")
	hidesTokens()

	// The key changes hands while the question is open, and the new holder is spared.
	s.click("Force release")
	s.sees("dialog[open]", key)
	must.Succeed(t, client().Release(key, tokens[0]))
	s.answer(key, "Force release")
	s.isTold("Nothing changed")
	grant, err := waiter.Acquire("w", key, "5")
	must.Succeed(t, err)
	must.Succeed(t, waiter.Renew(key, grant.Token, 300))

	s.visit("Locks")
	s.clickInRow(key, "Force release")
	s.answer(key, "Force release")
	s.seesRows(1)
	if err := waiter.Renew(key, grant.Token, 300); wire.Refusal(err) == "" {
		t.Errorf("a renewal after the forced release: got %v", err)
	}
}

func testValues(t *testing.T, s site) {
	client, long := wire.Dflockd(t, s.node.Dflockd()), strings.Repeat("W", 250)
	for _, request := range [][3]string{
		{"kset", hostile("key"), hostile("value")},
		{"kset", "..", long + "\t600"},
		{"kset", "binary\xff", "\xfe\xff"},
		{"cset", hostile("counter"), "-9223372036854775807"},
		{"rpush", hostile("list"), hostile("first")},
		{"rpush", hostile("list"), "second"},
	} {
		_, err := client.OK(request[0], request[1], request[2])
		must.Succeed(t, err)
	}
	must.Succeed(t, client.Send("bwait\n"+hostile("barrier")+"\n3 300\n"))

	s.visit("Keys")
	s.seesRow(hostile("key"), hostile("value"), "never")
	s.seesRow("..", "250 B in 9m")
	for name, value := range map[string]string{hostile("key"): hostile("value"), "..": long, "binary\uFFFD": "/v8="} {
		s.click(name)
		s.sees("pre", value)
		s.visit("Keys")
	}
	s.search("key")
	s.seesRows(1)

	s.visit("Counters")
	s.seesRow(hostile("counter"), "-9,223,372,036,854,775,807")
	s.visit("Lists")
	s.seesRow(hostile("list") + " 2 0")
	s.click(hostile("list"))
	s.sees("h1", hostile("list"))
	s.seesRow("0 " + hostile("first"))
	s.seesRow("1 second")
	s.visit("Barriers")
	s.seesRow(hostile("barrier"), "1 of 3")
}

func testSchedules(t *testing.T, s site) {
	client, rule, pattern := wire.Ztick(t, s.node.Ztick()), hostile("rule"), hostile("report.")
	must.Succeed(t, client.SetRule(rule, pattern, "shell", "exit 3"))
	must.Succeed(t, client.SetRule("spare", "spare.", "shell", "true"))
	must.Succeed(t, client.Set(pattern+"past", time.Now()))
	must.Succeed(t, client.Set(pattern+"next", time.Now().Add(150*time.Minute)))
	must.Succeed(t, client.Set("orphan", time.Now().Add(time.Hour)))

	s.visit("Rules")
	s.seesRow(rule, pattern, "shell exit 3", "in 2h 29m", pattern+"next", "failed", pattern+"past", "status 3")
	s.clickInRow("spare", "Remove")
	s.answer("spare", "Remove")
	s.seesRows(1)
	s.click(pattern + "*")
	s.seesRow(pattern+"next", "planned", rule)
	s.seesRows(2)
	s.click("Failed")
	s.seesRows(1)
	s.seesRow(pattern+"past", "status 3")

	s.visit("Schedules")
	s.seesRow("orphan", "no rule matches")
	s.clickInRow("orphan", "Remove")
	s.answer("orphan", "Remove")
	s.seesRows(2)
	if job, err := client.Get("orphan"); wire.Refusal(err) == "" {
		t.Errorf("after its removal: got %v, %v", job, err)
	}
}
