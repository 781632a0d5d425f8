package values_test

import (
	"slices"
	"testing"
	"time"

	"trivet/fsm/fsmtest"
	"trivet/fsm/op"
	"trivet/fsm/signals"
	"trivet/fsm/values"
)

func TestOnlyIdleCountersExpireAndOnlyWhenAsked(t *testing.T) {
	r := fsmtest.New(t)
	count := func(key string) { fsmtest.Must(r, 0, &values.Count{Key: key, Operand: 1}) }
	count("idle")
	count("busy")
	if r.Next() != op.NoDeadlines() {
		t.Fatal("counters expire by default")
	}
	fsmtest.Must(r, 0, &values.SetCounterRetention{Idle: time.Hour})
	r.Wait(time.Hour - 1)
	count("busy")
	if r.Values.Counter("idle") != 1 {
		t.Fatal("expired early")
	}
	r.Wait(1)
	if r.Values.Counts().Counters != 1 || r.Values.Counter("busy") != 2 {
		t.Fatalf("left %+v", r.Values.Counts())
	}
	fsmtest.Must(r, 0, &values.SetCounterRetention{})
	r.Wait(2 * time.Hour)
	if r.Values.Counter("busy") != 2 || r.Next() != op.NoDeadlines() {
		t.Fatal("still expiring")
	}
}

func TestARemovedListStartsAfreshAndBlockedPopsStay(t *testing.T) {
	r := fsmtest.New(t)
	fsmtest.Must(r, 0, &values.Push{Item: values.Item{Key: "a", Text: "old"}})
	fsmtest.Must(r, 1, &values.Await{From: values.Pop{Key: "b"}, Wait: true, Request: 1})
	fsmtest.Must(r, 2, &signals.Subscribe{Topic: signals.Topic{Feed: signals.Changes, Pattern: ">"}})
	if got := fsmtest.Must(r, 0, &values.Remove{Space: values.Lists, Prefix: true}); got != (values.Removed{Count: 1}) {
		t.Fatalf("got %+v", got)
	}
	expectEvents(t, r, signals.Change{Cause: signals.DeleteValue, Key: "a"})
	fsmtest.Must(r, 0, &values.Push{Item: values.Item{Key: "a", Text: "new"}})
	items := slices.Collect(r.Values.Items("a", 0, -1))
	if !slices.Equal(items, []string{"new"}) || r.Values.Counts() != (values.Counts{Lists: 2, Items: 1, Waiters: 1}) {
		t.Fatalf("left %q and %+v", items, r.Values.Counts())
	}
}
