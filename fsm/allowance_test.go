package fsm_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"trivet/fsm"
	"trivet/fsm/cron"
	"trivet/fsm/fsmtest"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
	"trivet/fsm/signals"
	"trivet/fsm/values"
)

// heavyWork is state in which one command or deadline sets off work in proportion to size, or its square.
type heavyWork struct {
	name    string
	prepare func(r *fsmtest.Replica, size int)
	start   func(r *fsmtest.Replica)
	left    func(r *fsmtest.Replica) int // things that the work has yet to reach
	events  func(size int) int
}

const heavyLease = time.Hour

func repeat(r *fsmtest.Replica, times int, command func(i int, name string) (conn int, _ op.Command)) {
	for i := range times {
		conn, c := command(i, fmt.Sprint("k.", i))
		if err := r.Send(uint64(conn), c).Err; err != nil {
			panic(err)
		}
	}
}

// subscribe adds a tenth as many subscribers as size, from connection 2 on.
func subscribe(r *fsmtest.Replica, feed signals.Feed, size int) {
	repeat(r, size/10, func(i int, _ string) (int, op.Command) {
		return i + 2, &signals.Subscribe{Topic: signals.Topic{Feed: feed, Pattern: ">"}}
	})
}

func holdLocks(r *fsmtest.Replica, count int) {
	repeat(r, count, func(_ int, key string) (int, op.Command) {
		return 1, &locks.Acquire{Key: key, Limit: 1, Lease: heavyLease}
	})
}

func holdWatchedLocks(r *fsmtest.Replica, size int) {
	holdLocks(r, size/100)
	subscribe(r, signals.Changes, size)
}

func signalRule(r *fsmtest.Replica, size int) {
	subscribe(r, signals.Signals, size)
	fsmtest.Must(r, 0, schedule.NewSetRule("r", "k.", schedule.Runner{Kind: schedule.Signal, Args: []string{"c"}}))
}

func disconnect(r *fsmtest.Replica)  { fsmtest.Must(r, 1, &fsm.Disconnect{How: op.ReleaseGrants}) }
func passLease(r *fsmtest.Replica)   { r.Wait(2 * heavyLease) }
func holders(r *fsmtest.Replica) int { return r.Locks.Counts().Holders }
func waiters(r *fsmtest.Replica) int { return r.Locks.Counts().Waiters }
func planned(r *fsmtest.Replica) int { return r.Schedule.Counts().Planned }
func noEvents(int) int               { return 0 }
func fannedOut(size int) int         { return size / 100 * (size / 10) }

var heavyWorks = []heavyWork{
	{"signal schedules", func(r *fsmtest.Replica, size int) {
		signalRule(r, size)
		repeat(r, size/100, func(_ int, id string) (int, op.Command) { return 0, &schedule.SetJob{ID: id, At: r.Stamp.Wall + 1} })
	}, passLease, planned, fannedOut},
	{"cron entry that catches up", func(r *fsmtest.Replica, size int) {
		signalRule(r, size)
		fsmtest.Must(r, 0, &cron.Configure{Entries: []cron.Spec{{Name: "e", Rule: "r"}}})
	}, func(r *fsmtest.Replica) {
		entry, _ := r.Cron.Entry("e")
		fire := &cron.Fire{Name: "e", Revision: entry.Revision, Next: cron.Occurrence{At: op.Never}}
		for i := range 64 {
			fire.Runs = append(fire.Runs, r.Stamp.Wall.Add(time.Duration(i-64)*time.Minute))
		}
		fsmtest.Must(r, 0, fire)
	}, planned, func(size int) int { return 64 * (size / 10) }},
	{"watched leases end", holdWatchedLocks, passLease, holders, fannedOut},
	{"holder of watched locks disconnects", holdWatchedLocks, disconnect, holders, fannedOut},
	{"holder of many locks disconnects", holdLocks, disconnect, holders, noEvents},
	{"node with many waits dies", func(r *fsmtest.Replica, size int) {
		holdLocks(r, size)
		repeat(r, size, func(i int, key string) (int, op.Command) {
			return 2 + i%10, &locks.Acquire{Key: key, Limit: 1, Lease: heavyLease, WaitMode: locks.Enqueue, Request: uint64(i)}
		})
	}, (*fsmtest.Replica).Restart, waiters, noEvents},
	{"readers enter together", func(r *fsmtest.Replica, size int) {
		fsmtest.Must(r, 1, &locks.Acquire{Key: "k", Mode: locks.Write, Lease: heavyLease})
		repeat(r, size, func(i int, _ string) (int, op.Command) {
			return i + 2, &locks.Acquire{Key: "k", Mode: locks.Read, Lease: heavyLease, WaitMode: locks.Wait}
		})
	}, disconnect, waiters, func(size int) int { return size }},
	{"subscriber disconnects", func(r *fsmtest.Replica, size int) {
		repeat(r, size, func(_ int, name string) (int, op.Command) {
			return 1, &signals.Subscribe{Topic: signals.Topic{Pattern: name}}
		})
	}, disconnect, func(r *fsmtest.Replica) int { return r.Signals.Subscriptions() }, noEvents},
	{"long list is deleted", func(r *fsmtest.Replica, size int) {
		repeat(r, size, func(_ int, text string) (int, op.Command) {
			return 0, &values.Push{Item: values.Item{Key: "k", Text: text}}
		})
	}, func(r *fsmtest.Replica) { fsmtest.Must(r, 0, &values.Remove{Space: values.Lists, Name: "k"}) },
		func(r *fsmtest.Replica) int { return r.Values.Counts().Items }, noEvents},
	{"counters start to expire", func(r *fsmtest.Replica, size int) {
		repeat(r, size, func(_ int, key string) (int, op.Command) { return 0, &values.Count{Key: key} })
		passLease(r)
	}, func(r *fsmtest.Replica) { fsmtest.Must(r, 0, &values.SetCounterRetention{Idle: heavyLease}) },
		func(r *fsmtest.Replica) int { return r.Values.Counts().Counters }, noEvents},
}

// run returns how many entries the work took, and the longest.
func (w heavyWork) run(t testing.TB, size int, checkSnapshots bool) (entries int, longest time.Duration) {
	r := fsmtest.New(t)
	r.SkipTwin = true
	w.prepare(r, size)
	r.SkipTwin = !checkSnapshots
	r.Deliveries()
	events := 0
	for step := w.start; entries == 0 || w.left(r) > 0; step = func(r *fsmtest.Replica) { r.Wait(0) } {
		if next := r.Next(); entries > 0 && next.Elapsed > r.Stamp.Elapsed && next.Run > r.Stamp.Wall || entries > size {
			t.Fatalf("after %d entries %d things are left, and no entry is asked for or none helps", entries, w.left(r))
		}
		began := time.Now()
		step(r)
		entries, longest = entries+1, max(longest, time.Since(began))
		for _, delivery := range r.Deliveries() {
			if delivery.To != 0 {
				events++
			}
		}
	}
	if events != w.events(size) {
		t.Errorf("sent %d events, want %d", events, w.events(size))
	}
	return entries, longest
}

func TestHeavyWorkIsSpreadOverEntriesAndAllDone(t *testing.T) {
	for _, work := range heavyWorks {
		t.Run(work.name, func(t *testing.T) {
			t.Parallel()
			if entries, _ := work.run(t, 7000, true); entries < 2 {
				t.Errorf("one entry did it all")
			}
		})
	}
}

// BenchmarkHeavyWork has 100,000 things, or 1,000 events for each of 10,000 subscribers.
func BenchmarkHeavyWork(b *testing.B) {
	for _, work := range heavyWorks {
		b.Run(work.name, func(b *testing.B) {
			entries, longest := work.run(b, 100_000, false)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(entries), "entries")
			b.ReportMetric(longest.Seconds()*1000, "ms/longest-entry")
		})
	}
}

func TestAnUnfinishedDisconnectRenewsGrantsAndSignalsNothing(t *testing.T) {
	r := fsmtest.New(t)
	r.SkipTwin = true
	holdLocks(r, 4*op.MaxSteps)
	repeat(r, 6*op.MaxSteps, func(_ int, name string) (int, op.Command) {
		return 1, &signals.Subscribe{Topic: signals.Topic{Pattern: "z", Group: name}}
	})
	held := fsmtest.Must(r, 1, &locks.Acquire{Key: "held", Limit: 1, Lease: heavyLease})
	wanted := &locks.Acquire{Key: "wanted", Limit: 1, Lease: heavyLease, WaitMode: locks.Wait}
	other := fsmtest.Must(r, 2, wanted)
	fsmtest.Must(r, 1, wanted)
	fsmtest.Must(r, 3, wanted)
	disconnect(r)

	if _, err := fsmtest.Do(r, 2, &locks.Renew{Key: "held", Token: held.Token, Lease: heavyLease}); !errors.Is(err, locks.ErrNotHeld) {
		t.Errorf("renewing a grant that is about to be released: got %v", err)
	}
	fsmtest.Must(r, 2, &locks.Release{Key: "wanted", Token: other.Token})
	if copies := fsmtest.Must(r, 2, &signals.Publish{Channel: "z"}); copies != 0 || r.Signals.Subscriptions() == 0 {
		t.Errorf("%d copies for %d subscriptions that are being removed", copies, r.Signals.Subscriptions())
	}
	for range 4 {
		r.Wait(0)
	}
	if got := r.Deliveries(); len(got) != 1 || got[0].To.Local() != 3 {
		t.Errorf("the key should pass to the waiter that is left: %+v", got)
	}
}

func TestStepwiseCommandsFinishWhereTheyLeftOff(t *testing.T) {
	const size = op.MaxSteps + 10
	r := fsmtest.New(t)
	r.SkipTwin = true
	repeat(r, size, func(_ int, key string) (int, op.Command) { return 0, &values.Set{Key: key, Text: "x"} })
	fsmtest.Must(r, 0, &values.Set{Key: "k", Text: "x"})
	first := fsmtest.Must(r, 0, &values.Remove{Name: "k.", Prefix: true})
	second := fsmtest.Must(r, 0, &values.Remove{Name: "k.", Prefix: true, From: first.Next})
	if first.Next == "" || second.Next != "" || first.Count+second.Count != size || r.Values.Counts().Values != 1 {
		t.Errorf("removed %+v and %+v, and left %+v", first, second, r.Values.Counts())
	}

	repeat(r, size+1, func(int, string) (int, op.Command) {
		return 1, &locks.Acquire{Key: "k", Limit: size, Lease: heavyLease, WaitMode: locks.Wait}
	})
	some := fsmtest.Must(r, 0, &locks.RevokeAll{Key: "k"})
	rest := fsmtest.Must(r, 0, &locks.RevokeAll{Key: "k", Through: some.Through})
	if !some.More || rest.More || some.Count+rest.Count != size || holders(r) != 1 {
		t.Errorf("revoked %+v and %+v, and left %d, where the waiter should stay", some, rest, holders(r))
	}
}
