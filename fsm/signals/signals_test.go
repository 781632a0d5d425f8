package signals_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"trivet/fsm"
	"trivet/fsm/fsmtest"
	"trivet/fsm/op"
	"trivet/fsm/signals"
)

func receivers(deliveries []op.Delivery) []uint64 {
	var conns []uint64
	for _, delivery := range deliveries {
		conns = append(conns, delivery.To.Local())
	}
	return conns
}

func listen(pattern, group string) *signals.Subscribe {
	return &signals.Subscribe{Topic: signals.Topic{Pattern: pattern, Group: group}}
}

// matches is the rule as the protocol states it.
func matches(pattern, name []string) bool {
	switch {
	case len(pattern) == 0 || len(name) == 0:
		return len(pattern) == len(name)
	case pattern[0] == ">":
		return true
	default:
		return (pattern[0] == "*" || pattern[0] == name[0]) && matches(pattern[1:], name[1:])
	}
}

func TestIndexFindsWhatAScanWould(t *testing.T) {
	dotted := rapid.Custom(func(t *rapid.T) string {
		tokens := rapid.SliceOfN(rapid.SampledFrom([]string{"a", "*", "ab", ">", "", "a-"}), 1, 4).Draw(t, "tokens")
		return strings.Join(tokens, ".")
	})
	rapid.Check(t, func(t *rapid.T) {
		state := signals.New()
		patterns := rapid.SliceOfN(dotted.Filter(signals.ValidPattern), 0, 30).Draw(t, "patterns")
		for i, pattern := range patterns {
			watch := signals.Subscribe{Topic: signals.Topic{Feed: signals.Changes, Pattern: pattern}}
			if _, err := watch.Apply(state, &op.Tx{Conn: op.Conn(1 + i/2)}); err != nil {
				t.Fatal(err)
			}
		}
		for _, key := range rapid.SliceOfN(dotted, 10, 10).Draw(t, "keys") {
			var want []uint64
			for i, pattern := range patterns {
				if matches(strings.Split(pattern, "."), strings.Split(key, ".")) {
					want = append(want, uint64(1+i/2))
				}
			}
			var tx op.Tx
			state.Changed(&tx, signals.SetValue, key)
			if got := receivers(tx.Deliveries); !slices.Equal(got, slices.Compact(want)) {
				t.Fatalf("%q reached %v, want %v", key, got, want)
			}
		}
	})
}

func TestValidPattern(t *testing.T) {
	for pattern, want := range map[string]bool{
		"a": true, "*": true, ">": true, "a.*.b": true, "*.>": true,
		"a*": false, "a.b>": false, ">.a": false, "a.>.": false, "**": false,
	} {
		if signals.ValidPattern(pattern) != want {
			t.Errorf("%q: want %v", pattern, want)
		}
	}
}

func TestGroupsRotateOnTopOfOtherCopies(t *testing.T) {
	r := fsmtest.New(t)
	for conn := range uint64(3) {
		fsmtest.Must(r, conn+1, listen("a.*", "g"))
	}
	fsmtest.Must(r, 1, listen("a.b", ""))
	fsmtest.Must(r, 1, listen("a.b", "g"))
	publish := func(want ...uint64) {
		t.Helper()
		count := fsmtest.Must(r, 9, &signals.Publish{Channel: "a.b", Payload: "p"})
		if got := slices.Sorted(slices.Values(receivers(r.Deliveries()))); count != len(want) || !slices.Equal(got, want) {
			t.Fatalf("%d copies went to %v, want %v", count, got, want)
		}
	}
	publish(1, 1, 1)
	publish(1, 1, 2)
	fsmtest.Must(r, 2, &fsm.Disconnect{})
	publish(1, 1, 3)
	publish(1, 1, 1)
	fsmtest.Must(r, 1, &signals.Unsubscribe{Topic: listen("a.b", "g").Topic})
	publish(1, 3)
	r.Restart()
	r.Deliveries()
	publish()
}

func TestSubscriptionsAreBoundedAcrossFeeds(t *testing.T) {
	r := fsmtest.New(t)
	first := &signals.Subscribe{Topic: signals.Topic{Pattern: "a"}, MaxSubscriptions: 1}
	second := &signals.Subscribe{Topic: signals.Topic{Feed: signals.Changes, Pattern: "a"}, MaxSubscriptions: 1}
	fsmtest.Must(r, 1, first)
	fsmtest.Must(r, 1, first)
	if _, err := fsmtest.Do(r, 1, second); !errors.Is(err, signals.ErrTooManySubscriptions) {
		t.Fatalf("got %v", err)
	}
	fsmtest.Must(r, 1, &signals.Unsubscribe{Topic: first.Topic})
	fsmtest.Must(r, 1, second)
}

func TestCensusEndsWithItsNode(t *testing.T) {
	r := fsmtest.New(t)
	fsmtest.Must(r, 1, &signals.ConnCount{Server: 7, Connections: 3})
	fsmtest.Must(r, 2, &signals.ConnCount{Server: 8, Connections: 4})
	if got := r.Signals.ConnectionsExcept(7); got != 4 {
		t.Fatalf("got %d", got)
	}
	r.Restart()
	if r.Signals.ConnectionsExcept(7) != 0 {
		t.Fatal("a dead node's connections are still counted")
	}
}

func BenchmarkSend(b *testing.B) {
	for _, unrelated := range []int{100, 100_000} {
		b.Run(fmt.Sprint(unrelated, " unrelated patterns"), func(b *testing.B) {
			state, tx := signals.New(), &op.Tx{Conn: 1}
			for i := range unrelated {
				_, _ = listen(fmt.Sprintf("jobs.%d.*", i), "").Apply(state, tx)
			}
			for b.Loop() {
				tx.Deliveries = tx.Deliveries[:0]
				if state.Send(tx, signals.Signal{Channel: "jobs.50.done"}) != 1 {
					b.Fatal("not delivered")
				}
			}
		})
	}
}
