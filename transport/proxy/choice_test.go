package proxy

import (
	"testing"
	"time"
)

func TestChoose(t *testing.T) {
	const none, long, brief = -1, time.Minute, unreadyLimit / 2
	ready := health{answers: true, ready: true, resumable: true, steady: true, since: long}
	with := func(change func(*health)) health {
		h := ready
		change(&h)
		return h
	}
	unready := func(since time.Duration) health { return with(func(h *health) { h.ready, h.since = false, since }) }
	frozen, leaving := with(func(h *health) { h.answers = false }), with(func(h *health) { h.leaving, h.ready, h.since = true, false, 0 })
	restarted := with(func(h *health) { h.steady = false })

	for _, row := range []struct {
		name          string
		nodes         []health
		current, want int
	}{
		{"nobody answers", nil, none, none},
		{"a healthy node is kept, however others rank", []health{ready, restarted}, 1, 1},
		{"the lot decides among equals", []health{with(func(h *health) { h.lot = 1 }), ready}, none, 1},
		{"a node that saw the latest entries comes first", []health{restarted, with(func(h *health) { h.lot = 1 })}, none, 1},
		{"a frozen node is left", []health{frozen, ready}, 0, 1},
		{"also for one in an election", []health{frozen, unready(brief)}, 0, 1},
		{"but not for nothing", []health{frozen, frozen}, 0, 0},
		{"a stopping node is left at once", []health{leaving, ready}, 0, 1},
		{"but serves to its end if it is the last", []health{leaving}, 0, 0},
		{"the last node to have been ready comes first", []health{unready(long), unready(brief)}, none, 1},
		{"a node that may not have replayed its log is not relayed to", []health{with(func(h *health) { h.levelUnknown = true })}, none, none},
		{"an election moves nobody", []health{unready(brief), ready}, 0, 0},
		{"nor does its end", []health{unready(long), with(func(h *health) { h.since = brief })}, 0, 0},
		{"a node that is cut off is left", []health{unready(unreadyLimit), ready}, 0, 1},
		{"without a majority the proxy stays", []health{unready(long), unready(brief)}, 0, 0},
	} {
		if got := choose(row.nodes, row.current); got != row.want {
			t.Errorf("%s: chose %d, want %d", row.name, got, row.want)
		}
	}
}
