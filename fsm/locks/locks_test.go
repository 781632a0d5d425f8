package locks_test

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"trivet/fsm"
	"trivet/fsm/codec"
	"trivet/fsm/fsmtest"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
	"trivet/fsm/signals"
)

const lease = 10 * time.Second

func mutex(key string, waitMode locks.WaitMode) *locks.Acquire {
	return &locks.Acquire{Key: key, Limit: 1, Lease: lease, WaitMode: waitMode, Request: 1, Policy: locks.Policy{Linger: time.Minute}}
}

func candidate(key string) *locks.Acquire {
	acquire := mutex(key, locks.Wait)
	acquire.Mode = locks.Lead
	return acquire
}

func countRecords(state *locks.State) int {
	count := 0
	state.Save(func(uint8, codec.Value) { count++ })
	return count
}

func refused[R any](t *testing.T, r *fsmtest.Replica, conn uint64, command op.Op[locks.State, R], want error) {
	t.Helper()
	if _, err := fsmtest.Do(r, conn, command); !errors.Is(err, want) {
		t.Fatalf("%T%+v: got %v, want %v", command, command, err, want)
	}
}

// heard returns the events since the last call that one connection got.
func heard(r *fsmtest.Replica, conn uint64) []op.Event {
	var events []op.Event
	for _, delivery := range r.Deliveries() {
		if delivery.To.Local() == conn {
			events = append(events, delivery.Event)
		}
	}
	return events
}

func TestKeyKeepsItsKindUntilItIsForgotten(t *testing.T) {
	r := fsmtest.New(t)
	grant := fsmtest.Must(r, 0, mutex("k", locks.Try))
	fsmtest.Must(r, 0, &locks.Release{Key: "k", Token: grant.Token})
	pair, other := mutex("k", locks.Try), mutex("other", locks.Try)
	pair.Limit, other.Policy.MaxLocks = 2, 1

	r.Wait(time.Minute - 1)
	refused(t, r, 1, pair, locks.ErrLimitMismatch)
	refused(t, r, 1, &locks.Acquire{Key: "k", Mode: locks.Read, Lease: lease}, locks.ErrTypeMismatch)
	refused(t, r, 1, other, locks.ErrTooManyLocks)
	r.Wait(1)
	if r.Locks.Counts() != (locks.Counts{}) || r.Next() != op.NoDeadlines() {
		t.Fatalf("left: %+v", r.Locks.Counts())
	}
	fsmtest.Must(r, 1, pair)
}

func TestQueueIsBounded(t *testing.T) {
	r := fsmtest.New(t)
	acquire := mutex("k", locks.Wait)
	acquire.Policy.MaxWaiters = 1
	fsmtest.Must(r, 1, acquire)
	fsmtest.Must(r, 2, acquire)
	refused(t, r, 3, acquire, locks.ErrTooManyWaiters)
	refused(t, r, 0, acquire, locks.ErrInvalid)
}

func TestFenceAloneIsNoToken(t *testing.T) {
	r := fsmtest.New(t)
	token := fsmtest.Must(r, 1, mutex("k", locks.Try)).Token
	refused(t, r, 1, &locks.Release{Key: "k", Token: locks.Token{Fence: token.Fence}}, locks.ErrNotHeld)

	text := string(locks.Token{Fence: 0xab, Secret: 1}.AppendHex(nil))
	if parsed, ok := locks.ParseToken(text); !ok || parsed != (locks.Token{Fence: 0xab, Secret: 1}) || text != "00000000000000ab0000000000000001" {
		t.Fatalf("%s reads back as %v", text, parsed)
	}
	for _, bad := range []string{"", text[1:], text + "00", strings.ToUpper(text), "g" + text[1:]} {
		if _, ok := locks.ParseToken(bad); ok {
			t.Errorf("%q was taken for a token", bad)
		}
	}
}

func TestLapsedEntrySaysSoOnceOrIsReplaced(t *testing.T) {
	r := fsmtest.New(t)
	for conn, key := range map[uint64]string{1: "a", 2: "b"} {
		fsmtest.Must(r, conn, mutex(key, locks.Enqueue))
	}
	r.Wait(lease + locks.Grace)
	refused(t, r, 1, &locks.Collect{Key: "a"}, locks.ErrLeaseExpired)
	refused(t, r, 1, &locks.Collect{Key: "a"}, locks.ErrNotEnqueued)

	grant := fsmtest.Must(r, 2, mutex("b", locks.Enqueue))
	fsmtest.Must(r, 3, &locks.Release{Key: "b", Token: grant.Token})
	refused(t, r, 2, &locks.Collect{Key: "b"}, locks.ErrNotEnqueued)
}

func TestAbandonedCollectLeavesAKnownTokenAlone(t *testing.T) {
	r := fsmtest.New(t)
	grant := fsmtest.Must(r, 1, mutex("k", locks.Enqueue))
	fsmtest.Must(r, 1, &locks.Collect{Key: "k", Request: 2})
	fsmtest.Must(r, 1, &locks.Abandon{Request: 2})
	fsmtest.Must(r, 1, &locks.Renew{Key: "k", Token: grant.Token, Lease: lease})
}

func TestLeaseThatAdvanceHasNotReachedIsOver(t *testing.T) {
	r := fsmtest.New(t)
	r.SkipTwin = true
	var last locks.Grant
	const many = 10_000 // more than two entries sweep
	for i := range many {
		last = fsmtest.Must(r, 0, mutex(fmt.Sprint(i), locks.Try))
	}
	r.Wait(time.Hour)
	renew := &locks.Renew{Key: fmt.Sprint(many - 1), Token: last.Token, Lease: lease}
	refused(t, r, 0, renew, locks.ErrLeaseExpired)
	refused(t, r, 0, renew, locks.ErrNotHeld)
}

func TestElectionEvents(t *testing.T) {
	const leader, observer = 1, 9
	turn := func(turn signals.Turn) op.Event { return signals.Leadership{Turn: turn, Key: "e"} }
	change := func(cause signals.Cause) op.Event { return signals.Change{Cause: cause, Key: "e"} }
	failover := []op.Event{change(signals.Release), turn(signals.Failover)}
	cases := map[string]struct {
		end        func(*fsmtest.Replica, locks.Token)
		observer   []op.Event // before those of the successor
		leaderTold bool
	}{
		"resign": {func(r *fsmtest.Replica, token locks.Token) {
			fsmtest.Must(r, leader, &locks.Release{Key: "e", Token: token, Resign: true})
		}, []op.Event{change(signals.Resign), turn(signals.Resigned)}, false},
		"release": {func(r *fsmtest.Replica, token locks.Token) {
			fsmtest.Must(r, leader, &locks.Release{Key: "e", Token: token})
		}, []op.Event{change(signals.Release)}, false},
		"expire":  {func(r *fsmtest.Replica, _ locks.Token) { r.Wait(lease + locks.Grace) }, failover, true},
		"revoke":  {func(r *fsmtest.Replica, _ locks.Token) { fsmtest.Must(r, 0, &locks.Revoke{Key: "e"}) }, failover, true},
		"abandon": {func(r *fsmtest.Replica, _ locks.Token) { fsmtest.Must(r, leader, &locks.Abandon{Request: 1}) }, failover, false},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			run := func(conn uint64) []op.Event {
				r := fsmtest.New(t)
				fsmtest.Must(r, observer, &locks.Observe{Key: "e"})
				fsmtest.Must(r, observer, &signals.Subscribe{Topic: signals.Topic{Feed: signals.Changes, Pattern: "e"}})
				token := fsmtest.Must(r, leader, candidate("e")).Token
				fsmtest.Must(r, 2, candidate("e"))
				r.Deliveries()
				c.end(r, token)
				return heard(r, conn)
			}
			want := slices.Concat(c.observer, []op.Event{change(signals.Elect), turn(signals.Elected)})
			if got := run(observer); !reflect.DeepEqual(got, want) {
				t.Errorf("the observer heard %+v, want %+v", got, want)
			}
			if got := run(leader); c.leaderTold != (len(got) > 0) {
				t.Errorf("the old leader heard %+v", got)
			}
		})
	}
}

func TestLeaderThatObservesHearsEachEventOnce(t *testing.T) {
	r := fsmtest.New(t)
	fsmtest.Must(r, 1, &locks.Observe{Key: "e"})
	fsmtest.Must(r, 1, candidate("e"))
	r.Wait(lease + locks.Grace)
	if got, want := heard(r, 1), []op.Event{signals.Leadership{Turn: signals.Failover, Key: "e"}}; !reflect.DeepEqual(got, want) {
		t.Fatalf("heard %+v", got)
	}
}

func TestQueuedEntryIsReportedOnlyWhenCollected(t *testing.T) {
	r := fsmtest.New(t)
	fsmtest.Must(r, 1, mutex("k", locks.Try))
	fsmtest.Must(r, 9, &signals.Subscribe{Topic: signals.Topic{Feed: signals.Changes, Pattern: ">"}})
	fsmtest.Must(r, 2, mutex("k", locks.Enqueue))
	fsmtest.Must(r, 1, &fsm.Disconnect{})
	if got := heard(r, 9); !reflect.DeepEqual(got, []op.Event{signals.Change{Cause: signals.Release, Key: "k"}}) {
		t.Fatalf("at the hand-over: %+v", got)
	}
	fsmtest.Must(r, 2, &locks.Collect{Key: "k"})
	if got := heard(r, 9); !reflect.DeepEqual(got, []op.Event{signals.Change{Cause: signals.Acquire, Key: "k"}}) {
		t.Fatalf("at the wait: %+v", got)
	}
}

func TestListingPagesAndRevokeEndsOneGrant(t *testing.T) {
	r := fsmtest.New(t)
	var fence uint64
	for _, key := range []string{"a", "b.1", "b.2", "b.3", "b.3", "c"} {
		acquire := mutex(key, locks.Try)
		acquire.Limit = 2
		if grant := fsmtest.Must(r, 0, acquire); key == "b.3" {
			fence = grant.Token.Fence
		}
	}
	fsmtest.Must(r, 0, &locks.Revoke{Key: "b.3", Fence: fence})
	refused(t, r, 0, &locks.Revoke{Key: "b.3", Fence: fence}, locks.ErrNotHeld)
	r.Wait(time.Second)

	var got []string
	for l := range r.Locks.List(ordered.Page{Prefix: "b.", After: "b.1"}) {
		for holder := range r.Locks.Holders(l.Key) {
			got = append(got, fmt.Sprint(l.Key, " ", holder.Fence, " ", holder.Remaining(r.Now().Elapsed)))
		}
	}
	if want := []string{"b.2 3 9s", "b.3 4 9s"}; !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func BenchmarkAcquireAndRelease(b *testing.B) {
	for _, others := range []int{100, 100_000} {
		b.Run(fmt.Sprint(others, " other keys"), func(b *testing.B) {
			state, tx := locks.New(signals.New()), &op.Tx{Conn: 1}
			for i := range others {
				_, _ = mutex(fmt.Sprint(i), locks.Try).Apply(state, tx)
			}
			b.ReportAllocs()
			for b.Loop() {
				grant, _ := mutex("5k", locks.Wait).Apply(state, tx)
				if _, err := (&locks.Release{Key: "5k", Token: grant.Token}).Apply(state, tx); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
