package locks_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"trivet/fsm"
	"trivet/fsm/fsmtest"
	"trivet/fsm/locks"
	"trivet/fsm/op"
)

// limits fixes the kind of each key of the model; 0 is a read-write lock.
var limits = map[string]int64{"mutex": 1, "semaphore": 3, "rw": 0}

var keys = []string{"mutex", "semaphore", "rw"}

// ask is the model's claim.
type ask struct {
	key           string
	conn, request uint64
	mode          locks.Mode
	lease         time.Duration
	parked        bool // two-phase, and not collected

	held  bool
	ends  op.Elapsed
	fence uint64      // learned from the listing
	token locks.Token // learned from a result or an event
}

// model is the lock family at its most naive: one list, in order of arrival.
type model struct {
	replica   *fsmtest.Replica
	asks      []*ask
	requests  uint64
	lastFence uint64
}

func (m *model) of(key string, held bool) []*ask {
	return slices.DeleteFunc(slices.Clone(m.asks), func(a *ask) bool { return a.key != key || a.held != held })
}

func (m *model) fits(a *ask) bool {
	holders := m.of(a.key, true)
	if limit := limits[a.key]; limit > 0 {
		return int64(len(holders)) < limit
	}
	return len(holders) == 0 || a.mode == locks.Read && holders[0].mode == locks.Read
}

func (m *model) start(a *ask) {
	a.held, a.ends = true, m.replica.Stamp.Elapsed.Add(a.lease+locks.Grace)
}

// remove ends some claims, and then serves each queue up to the first that does not fit.
func (m *model) remove(doomed func(*ask) bool) {
	m.asks = slices.DeleteFunc(m.asks, doomed)
	for _, key := range keys {
		for _, a := range m.of(key, false) {
			if !m.fits(a) {
				break
			}
			m.start(a)
		}
	}
}

func (m *model) pick(t *rapid.T, suits func(*ask) bool) *ask {
	suited := slices.DeleteFunc(slices.Clone(m.asks), func(a *ask) bool { return !suits(a) })
	if len(suited) == 0 {
		t.Skip("nothing suits")
	}
	return suited[rapid.IntRange(0, len(suited)-1).Draw(t, "claim")]
}

func drawLease(t *rapid.T) time.Duration {
	return time.Duration(rapid.IntRange(1, 6).Draw(t, "lease")) * time.Second
}

func (m *model) acquire(t *rapid.T) {
	m.requests++
	a := &ask{key: rapid.SampledFrom(keys).Draw(t, "key"), conn: rapid.Uint64Range(1, 5).Draw(t, "conn"), request: m.requests, lease: drawLease(t)}
	modes := []locks.Mode{locks.Slot, locks.Lead}
	if limits[a.key] == 0 {
		modes = []locks.Mode{locks.Read, locks.Write}
	}
	a.mode = rapid.SampledFrom(modes).Draw(t, "mode")
	waitMode := rapid.SampledFrom([]locks.WaitMode{locks.Wait, locks.Enqueue, locks.Try}).Draw(t, "waitMode")
	a.parked = waitMode == locks.Enqueue
	grant, err := fsmtest.Do(m.replica, a.conn, &locks.Acquire{
		Key: a.key, Mode: a.mode, Limit: limits[a.key], Lease: a.lease, WaitMode: waitMode, Request: a.request,
	})

	free := len(m.of(a.key, false)) == 0 && m.fits(a)
	var want error
	switch {
	case a.parked && slices.ContainsFunc(m.asks, func(b *ask) bool { return b.parked && b.conn == a.conn && b.key == a.key }):
		want = locks.ErrAlreadyEnqueued
	case free:
		m.start(a)
	case waitMode == locks.Try:
		want = locks.ErrBusy
	}
	if !errors.Is(err, want) || grant.Queued() == a.held {
		t.Fatalf("got %+v, %v; want held=%v, %v", grant, err, a.held, want)
	}
	a.token = grant.Token
	if err == nil {
		m.asks = append(m.asks, a)
	}
}

func (m *model) collect(t *rapid.T) {
	a := m.pick(t, func(a *ask) bool { return a.parked })
	m.requests++
	grant := fsmtest.Must(m.replica, a.conn, &locks.Collect{Key: a.key, Wait: true, Request: m.requests})
	if grant.Token.Fence != a.fence {
		t.Fatalf("collected %+v; want fence %d", grant, a.fence)
	}
	if a.token.Fence == 0 {
		a.request = m.requests
	}
	a.parked, a.token = false, grant.Token
	if a.held {
		m.start(a)
	}
}

func hasToken(a *ask) bool { return a.token.Fence != 0 }

func (m *model) release(t *rapid.T) {
	a := m.pick(t, hasToken)
	release := &locks.Release{Key: a.key, Token: a.token}
	fsmtest.Must(m.replica, 0, release)
	m.remove(func(b *ask) bool { return b == a })
	if _, err := fsmtest.Do(m.replica, 0, release); !errors.Is(err, locks.ErrNotHeld) {
		t.Fatalf("releasing twice: %v", err)
	}
}

func (m *model) renew(t *rapid.T) {
	a := m.pick(t, hasToken)
	a.lease = drawLease(t)
	fsmtest.Must(m.replica, 0, &locks.Renew{Key: a.key, Token: a.token, Lease: a.lease})
	m.start(a)
}

func (m *model) withdraw(t *rapid.T) {
	a := m.pick(t, func(*ask) bool { return true })
	if withdrawn := fsmtest.Must(m.replica, a.conn, &locks.Withdraw{Request: a.request}); withdrawn == a.held {
		t.Fatalf("withdrawn=%v of a claim with held=%v", withdrawn, a.held)
	}
	m.remove(func(b *ask) bool { return b == a && !a.held })
}

func (m *model) abandon(t *rapid.T) {
	a := m.pick(t, func(*ask) bool { return true })
	fsmtest.Must(m.replica, a.conn, &locks.Abandon{Request: a.request})
	m.remove(func(b *ask) bool { return b == a })
}

func (m *model) disconnect(t *rapid.T) {
	conn := rapid.Uint64Range(1, 5).Draw(t, "conn")
	how := rapid.SampledFrom([]op.Departure{op.ReleaseGrants, op.KeepGrants}).Draw(t, "how")
	fsmtest.Must(m.replica, conn, &fsm.Disconnect{How: how})
	for _, a := range m.asks {
		a.parked = a.parked && (a.conn != conn || hasToken(a))
	}
	m.remove(func(a *ask) bool { return a.conn == conn && (!a.held || how == op.ReleaseGrants) })
}

func (m *model) wait(t *rapid.T) {
	m.replica.Wait(rapid.SampledFrom([]time.Duration{time.Second, locks.Grace - 1, 1, 3 * time.Second}).Draw(t, "wait"))
	m.remove(func(a *ask) bool { return a.held && a.ends <= m.replica.Stamp.Elapsed })
}

// check holds the state to the promises themselves, and then to the model.
func (m *model) check(t *rapid.T) {
	state, highest := m.replica.Locks, m.lastFence
	var newFences []uint64
	for _, key := range keys {
		holders, waiters := slices.Collect(state.Holders(key)), slices.Collect(state.Waiters(key))
		if limit := limits[key]; limit > 0 && int64(len(holders)) > limit {
			t.Fatalf("%s has %d holders", key, len(holders))
		}
		if len(holders) > 1 && slices.ContainsFunc(holders, func(c locks.Claimant) bool { return c.Mode == locks.Write }) {
			t.Fatalf("%s has a writer beside another holder: %+v", key, holders)
		}
		// Holders come by fence and the model's by arrival, so this also shows that no one was passed.
		for held, got := range map[bool][]locks.Claimant{true: holders, false: waiters} {
			if !slices.EqualFunc(got, m.of(key, held), func(c locks.Claimant, a *ask) bool {
				return c.Conn.Local() == a.conn && c.Mode == a.mode && c.Lease == a.lease && c.Deadline == a.ends
			}) {
				t.Fatalf("%s, held=%v: got %+v, and the model differs", key, held, got)
			}
		}
		for i, a := range m.of(key, true) {
			if fence := holders[i].Fence; a.fence == 0 {
				if fence <= highest || slices.Contains(newFences, fence) {
					t.Fatalf("new fence %d after %d and beside %v", fence, highest, newFences)
				}
				a.fence, m.lastFence, newFences = fence, max(m.lastFence, fence), append(newFences, fence)
			}
		}
	}
	m.checkEvents(t, highest)
}

// checkEvents requires that each new holder that waited was told, once.
func (m *model) checkEvents(t *rapid.T, highest uint64) {
	for _, delivery := range m.replica.Deliveries() {
		granted, ok := delivery.Event.(locks.Granted)
		if !ok {
			continue
		}
		i := slices.IndexFunc(m.asks, func(a *ask) bool { return a.request == granted.Request && a.conn == delivery.To.Local() })
		if i < 0 || m.asks[i].parked || hasToken(m.asks[i]) || m.asks[i].fence != granted.Grant.Token.Fence {
			t.Fatalf("unexpected %+v", delivery)
		}
		m.asks[i].token = granted.Grant.Token
	}
	for _, a := range m.asks {
		if a.fence > highest && !a.parked && !hasToken(a) {
			t.Fatalf("%+v was not told of its grant", a)
		}
	}
}

func TestLockFamilyFollowsTheModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := &model{replica: fsmtest.New(t)}
		t.Repeat(map[string]func(*rapid.T){
			"": m.check, "acquire": m.acquire, "acquire more": m.acquire, "acquire still more": m.acquire,
			"collect": m.collect, "release": m.release, "renew": m.renew,
			"withdraw": m.withdraw, "abandon": m.abandon, "disconnect": m.disconnect, "wait": m.wait,
		})
		m.replica.Restart()
		m.replica.Wait(time.Hour)
		m.replica.Wait(time.Hour)
		if records := countRecords(m.replica.Locks); records != countRecords(fsm.New().Locks) {
			t.Fatalf("%d records are left when all have gone", records)
		}
	})
}
