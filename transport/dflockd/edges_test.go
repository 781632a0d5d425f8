package dflockd_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
	"trivet/fsm/signals"
	"trivet/fsm/values"
	"trivet/transport/dflockd"
)

func post[S, R any](f fixture, command op.Op[S, R]) {
	f.Helper()
	if _, err := cluster.Do(f.Context(), f.node, command); err != nil {
		f.Fatal(err)
	}
}

func TestBranchDialectGrantsWithOKAndAFence(t *testing.T) {
	c := serveIn(t, dflockd.Branch, nil).connect()
	for _, request := range []string{"l|a|0", "sl|b|0 2", "elect|c|0"} {
		c.ask(request, `ok [0-9a-f]{32} \d+ [1-9]\d*`)
	}
	c.ask("e|d|", `acquired [0-9a-f]{32} \d+ [1-9]\d*`)
	c.ask("w|d|0", `ok [0-9a-f]{32} \d+ [1-9]\d*`)
}

func TestAStableRefGetsItsTokenBackOnANewConnection(t *testing.T) {
	f := serve(t, nil)
	first, second := f.connect(), f.connect()
	first.ask("barrier|_|", "ok")
	first.ask("stable-ref|"+strings.Repeat("r", 65)+"|_", "error")
	first.ask("stable-ref|me|_", "ok")
	first.ask("stable-ref|other|_", "error")
	held, err := first.Lock("k", 0, 600)
	if err != nil {
		t.Fatal(err)
	}
	second.ask("stable-ref|me|_", "ok")
	second.ask("l|k|0", "timeout")
	first.Close()
	second.ask("l|k|25", "acquired "+held.Token+" .*")
	second.ask("r|k|"+held.Token, "ok")
	f.awaitLocks(0, 0)
}

func TestNamesFromOtherProtocolsNeverBreakALine(t *testing.T) {
	f := serve(t, nil)
	c := f.connect()
	c.ask("watch|>|", "ok")
	c.ask("listen|c|", "ok")
	for key, want := range map[string]string{"a b\tc\r\nok": "a%20b%09c%0D%0Aok", strings.Repeat("k", 2<<20): `k{253}\.\.\.`} {
		post(f, &locks.Acquire{Key: key, Limit: 1, Lease: time.Hour})
		c.expect("watch acquire " + want)
	}
	long := strings.Repeat("j", 2<<20)
	post(f, &signals.Publish{Channel: "c", Payload: long}) // as a rule does below feature level 3
	post(f, schedule.NewSetRule("r", "j", schedule.Runner{Kind: schedule.Signal, Args: []string{"c"}}))
	post(f, &schedule.SetJob{ID: long})
	f.await("the job to fail", func(m *fsm.Machine) bool {
		job, _ := m.Schedule.Job(long)
		return job.Note == schedule.NoteLongID
	})
	post(f, &schedule.SetJob{ID: "j 2"})
	c.expect("sig c j 2")
}

func TestCommandsForManySubscribersDoNotShareAnEntry(t *testing.T) {
	const senders = 8
	f := serve(t, nil)
	// Each group costs a step, so that two signals would pass an entry's allowance.
	subscriber := f.node.Connect(nil)
	var last cluster.Pending[op.None]
	for i := range op.MaxSteps/2 + 1 {
		last = cluster.Submit(subscriber, &signals.Subscribe{Topic: signals.Topic{Pattern: "c", Group: fmt.Sprint(i)}})
	}
	if _, err := last.Wait(t.Context()); err != nil {
		t.Fatal(err)
	}
	var clients []client
	for range senders {
		clients = append(clients, f.connect())
	}
	var before, after uint64
	f.node.Peek(func(m *fsm.Machine) {
		before = m.Index()
		for _, c := range clients {
			c.send("signal\nc\nx\n")
		}
	})
	for _, c := range clients {
		c.expect(fmt.Sprint("ok ", op.MaxSteps/2+1))
	}
	f.node.Peek(func(m *fsm.Machine) { after = m.Index() })
	if after-before < senders {
		t.Errorf("%d signals took %d entries", senders, after-before)
	}
}

func TestPushesDoNotLandInsideAStreamedReply(t *testing.T) {
	const items = 2000
	f := serve(t, nil)
	for range items {
		cluster.Post(f.node, &values.Push{Item: values.Item{Key: "q", Text: strings.Repeat("x", 250)}})
	}
	c, sender := f.connect(), f.connect()
	c.ask("listen|c|", "ok")
	c.send(strings.Repeat("lrange\nq\n0 -1\n", 20)) // more than the socket holds
	for range 20 {
		sender.ask("signal|c|x", "ok 1")
	}
	whole := `ok [` + strings.Repeat(`"`+strings.Repeat("x", 250)+`",`, items)
	for range 40 {
		if line, err := c.ReadLine(); line != "sig c x" && line != strings.TrimSuffix(whole, ",")+"]" {
			t.Fatalf("got %d bytes, %.40q, %v", len(line), line, err)
		}
	}
}
