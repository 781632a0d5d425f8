package dflockd

import (
	"context"
	"time"

	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
	"trivet/fsm/signals"
	"trivet/fsm/values"
)

// report is the reply to stats. The protocol fixes the order of its members.
type report struct {
	Connections    int              `json:"connections"`
	Locks          []lockStats      `json:"locks"`
	Semaphores     []semaphoreStats `json:"semaphores"`
	RWLocks        []rwLockStats    `json:"rw_locks"`
	IdleLocks      []idleStats      `json:"idle_locks"`
	IdleSemaphores []idleStats      `json:"idle_semaphores"`
	Counters       []counterStats   `json:"counters"`
	Values         []valueStats     `json:"kv_entries"`
	Lists          []listStats      `json:"lists"`
	SignalChannels []signalStats    `json:"signal_channels"`
	WatchChannels  []watchStats     `json:"watch_channels"`
	Barriers       []barrierStats   `json:"barriers"`

	now op.Elapsed
}

type lockStats struct {
	Key              string  `json:"key"`
	Owner            op.Conn `json:"owner_conn_id"`
	RemainingSeconds float64 `json:"lease_expires_in_s"`
	Waiters          int64   `json:"waiters"`
	Fence            uint64  `json:"fence,omitempty"`
}

type semaphoreStats struct {
	Key     string `json:"key"`
	Limit   int64  `json:"limit"`
	Holders int64  `json:"holders"`
	Waiters int64  `json:"waiters"`
}

type rwLockStats struct {
	Key     string `json:"key"`
	Readers int64  `json:"readers"`
	Writer  bool   `json:"writer"`
	Fence   uint64 `json:"fence,omitempty"`
	Waiters int64  `json:"waiters"`
}

type idleStats struct {
	Key         string  `json:"key"`
	IdleSeconds float64 `json:"idle_s"`
}

type counterStats struct {
	Key         string  `json:"key"`
	Value       int64   `json:"value"`
	IdleSeconds float64 `json:"idle_s"`
}

type valueStats struct {
	Key         string  `json:"key"`
	Bytes       int     `json:"value_len"`
	TTLSeconds  float64 `json:"ttl"`
	IdleSeconds float64 `json:"idle_s"`
}

type listStats struct {
	Key         string  `json:"key"`
	Len         int64   `json:"len"`
	Waiters     int64   `json:"pop_waiters,omitempty"`
	IdleSeconds float64 `json:"idle_s"`
}

type signalStats struct {
	Pattern   string `json:"pattern"`
	Group     string `json:"group,omitempty"`
	Listeners int    `json:"listeners"`
}

type watchStats struct {
	Pattern  string `json:"pattern"`
	Watchers int    `json:"watchers"`
}

type barrierStats struct {
	Key          string  `json:"key"`
	Count        int64   `json:"count"`
	Participants int64   `json:"participants"`
	IdleSeconds  float64 `json:"idle_s"`
}

func (s *session) stats() error {
	m, err := s.node.Frozen(context.Background())
	if err != nil {
		return err
	}
	r := report{Connections: s.connCounter.total(m), now: max(s.node.Now().Elapsed, m.Now().Elapsed)}
	r.addLocks(m.Locks)
	r.addValues(m.Values, m.Now().Elapsed)
	r.addSubscriptions(m.Signals)
	return s.sayJSON(&r)
}

func (r *report) since(then op.Elapsed) float64 { return seconds(r.now.Sub(then)) }

func seconds(d time.Duration) float64 { return float64(d.Milliseconds()) / 1000 }

func (r *report) addLocks(state *locks.State) {
	r.Locks, r.Semaphores, r.RWLocks = []lockStats{}, []semaphoreStats{}, []rwLockStats{}
	r.IdleLocks, r.IdleSemaphores = []idleStats{}, []idleStats{}
	for l := range state.List(ordered.Page{}) {
		switch {
		case l.Holders > 0:
			r.addHeldLock(state, l)
		case l.Limit == 1:
			r.IdleLocks = append(r.IdleLocks, idleStats{l.Key, r.since(l.IdleSince)})
		case l.Limit > 1:
			r.IdleSemaphores = append(r.IdleSemaphores, idleStats{l.Key, r.since(l.IdleSince)})
		}
	}
}

func (r *report) addHeldLock(state *locks.State, l locks.Summary) {
	var newest locks.Claimant
	for holder := range state.Holders(l.Key) {
		newest = holder
	}
	switch {
	case l.Writing:
		r.RWLocks = append(r.RWLocks, rwLockStats{l.Key, 0, true, newest.Fence, l.Waiters})
	case l.Limit == 0:
		r.RWLocks = append(r.RWLocks, rwLockStats{l.Key, l.Holders, false, newest.Fence, l.Waiters})
	case l.Limit == 1:
		r.Locks = append(r.Locks, lockStats{l.Key, newest.Conn, seconds(newest.Remaining(r.now)), l.Waiters, newest.Fence})
	default:
		r.Semaphores = append(r.Semaphores, semaphoreStats{l.Key, l.Limit, l.Holders, l.Waiters})
	}
}

func (r *report) addValues(state *values.State, applied op.Elapsed) {
	r.Counters, r.Values, r.Lists, r.Barriers = []counterStats{}, []valueStats{}, []listStats{}, []barrierStats{}
	for key, counter := range state.Counters(ordered.Page{}) {
		r.Counters = append(r.Counters, counterStats{key, counter.Value, r.since(counter.Changed)})
	}
	for key, value := range state.Values(ordered.Page{}, applied) {
		r.Values = append(r.Values, valueStats{key, len(value.Text), seconds(value.TTL(r.now)), r.since(value.Changed)})
	}
	for key, list := range state.Lists(ordered.Page{}) {
		r.Lists = append(r.Lists, listStats{key, list.Len, list.Waiters, r.since(list.Changed)})
	}
	for key, barrier := range state.Barriers(ordered.Page{}) {
		r.Barriers = append(r.Barriers, barrierStats{key, barrier.Count, barrier.Participants, r.since(barrier.Changed)})
	}
}

func (r *report) addSubscriptions(state *signals.State) {
	r.SignalChannels, r.WatchChannels = []signalStats{}, []watchStats{}
	for topic := range state.ActiveTopics(signals.Signals) {
		r.SignalChannels = append(r.SignalChannels, signalStats{topic.Pattern, topic.Group, topic.Members})
	}
	for topic := range state.ActiveTopics(signals.Changes) {
		r.WatchChannels = append(r.WatchChannels, watchStats{topic.Pattern, topic.Members})
	}
}
