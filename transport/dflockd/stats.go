package dflockd

import (
	"context"
	"iter"
	"strconv"
	"time"

	"trivet/fsm"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
	"trivet/fsm/signals"
	"trivet/fsm/values"
)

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

func seconds(d time.Duration) float64 { return float64(d.Milliseconds()) / 1000 }

// report is the reply to stats.
type report struct {
	*fsm.Machine // frozen
	connections  int
	now          op.Elapsed
}

func (s *session) stats() error {
	m, err := s.node.Frozen(context.Background())
	if err == nil {
		s.stream = report{m, s.connCounter.total(m), max(s.node.Now().Elapsed, m.Now().Elapsed)}.write
	}
	return err
}

// write gives the members in the order that the protocol fixes.
func (r report) write(out *jsonWriter) {
	out.raw(`{"connections":` + strconv.Itoa(r.connections))
	r.writeLocks(out)
	r.writeValuesAndSubscriptions(out)
	out.raw("}")
}

func (r report) since(then op.Elapsed) float64 { return seconds(r.now.Sub(then)) }

func (r report) writeLocks(out *jsonWriter) {
	all := r.Locks.List(ordered.Page{})
	writeArray(out, `,"locks":`, pick(all, func(l locks.Summary) (lockStats, bool) {
		if l.Holders == 0 || l.Limit != 1 {
			return lockStats{}, false
		}
		holder := r.newestHolder(l.Key)
		return lockStats{l.Key, holder.Conn, seconds(holder.Remaining(r.now)), l.Waiters, holder.Fence}, true
	}))
	writeArray(out, `,"semaphores":`, pick(all, func(l locks.Summary) (semaphoreStats, bool) {
		return semaphoreStats{l.Key, l.Limit, l.Holders, l.Waiters}, l.Holders > 0 && l.Limit > 1
	}))
	writeArray(out, `,"rw_locks":`, pick(all, func(l locks.Summary) (rwLockStats, bool) {
		if l.Holders == 0 || l.Limit != 0 {
			return rwLockStats{}, false
		}
		readers := l.Holders
		if l.Writing {
			readers = 0
		}
		return rwLockStats{l.Key, readers, l.Writing, r.newestHolder(l.Key).Fence, l.Waiters}, true
	}))
	writeArray(out, `,"idle_locks":`, pick(all, func(l locks.Summary) (idleStats, bool) {
		return idleStats{l.Key, r.since(l.IdleSince)}, l.Holders == 0 && l.Limit == 1
	}))
	writeArray(out, `,"idle_semaphores":`, pick(all, func(l locks.Summary) (idleStats, bool) {
		return idleStats{l.Key, r.since(l.IdleSince)}, l.Holders == 0 && l.Limit > 1
	}))
}

func (r report) newestHolder(key string) (newest locks.Claimant) {
	for holder := range r.Locks.Holders(key) {
		newest = holder
	}
	return newest
}

func (r report) writeValuesAndSubscriptions(out *jsonWriter) {
	var all ordered.Page
	writeArray(out, `,"counters":`, describe(r.Values.Counters(all), func(key string, c values.Counter) counterStats {
		return counterStats{key, c.Value, r.since(c.Changed)}
	}))
	writeArray(out, `,"kv_entries":`, describe(r.Values.Values(all, r.Now().Elapsed), func(key string, v values.Value) valueStats {
		return valueStats{key, len(v.Text), seconds(v.TTL(r.now)), r.since(v.Changed)}
	}))
	writeArray(out, `,"lists":`, describe(r.Values.Lists(all), func(key string, l values.List) listStats {
		return listStats{key, l.Len, l.Waiters, r.since(l.Changed)}
	}))
	writeArray(out, `,"signal_channels":`, pick(r.Signals.ActiveTopics(signals.Signals), func(t signals.ActiveTopic) (signalStats, bool) {
		return signalStats{t.Pattern, t.Group, t.Members}, true
	}))
	writeArray(out, `,"watch_channels":`, pick(r.Signals.ActiveTopics(signals.Changes), func(t signals.ActiveTopic) (watchStats, bool) {
		return watchStats{t.Pattern, t.Members}, true
	}))
	writeArray(out, `,"barriers":`, describe(r.Values.Barriers(all), func(key string, b values.Barrier) barrierStats {
		return barrierStats{key, b.Count, b.Participants, r.since(b.Changed)}
	}))
}

// pick yields what show makes of each item that it wants.
func pick[S, T any](items iter.Seq[S], show func(S) (T, bool)) iter.Seq[T] {
	return func(yield func(T) bool) {
		items(func(item S) bool {
			shown, wanted := show(item)
			return !wanted || yield(shown)
		})
	}
}

// describe yields what show makes of each named value.
func describe[V, T any](all iter.Seq2[string, V], show func(string, V) T) iter.Seq[T] {
	return func(yield func(T) bool) {
		all(func(name string, value V) bool { return yield(show(name, value)) })
	}
}
