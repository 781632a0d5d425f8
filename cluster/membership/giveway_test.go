package membership

import (
	"testing"
	"time"

	"trivet/fsm"
)

// disks gives the milliseconds in which the members store an entry, the leader's first.
func disks(own int, followers ...int) LeaderHealth {
	h := LeaderHealth{StoreTime: time.Duration(own) * time.Millisecond, FollowerStoreTimes: map[fsm.NodeID]time.Duration{}}
	for i, took := range followers {
		h.FollowerStoreTimes[fsm.NodeID(i+2)] = time.Duration(took) * time.Millisecond
	}
	return h
}

func TestGiveWay(t *testing.T) {
	three, five := viewOf("ok", "ok", "ok"), viewOf("ok", "ok", "ok", "ok", "ok")
	noSnapshot := LeaderHealth{LacksSnapshot: true, SinceResigning: time.Hour}
	for name, c := range map[string]struct {
		view   View
		health LeaderHealth
		to     fsm.NodeID
		urgent bool
	}{
		"healthy": {view: three},
		"alone":   {view: viewOf("ok"), health: disks(5000)},

		"a stalled disk":                  {view: three, health: disks(2000, 2, 2), to: 2, urgent: true},
		"a far slower disk":               {view: three, health: disks(100, 2, 2), to: 2},
		"a somewhat slower disk":          {view: three, health: disks(100, 30, 30)},
		"all disks slow":                  {view: three, health: disks(3000, 3000, 3000)},
		"a majority of disks slow":        {view: three, health: disks(500, 2, 500)},
		"followers not measured":          {view: three, health: disks(3000)},
		"slow, but needed for a majority": {view: viewOf("ok", "ok", "away"), health: disks(500, 2, 2)},
		"slow, and a follower stopping":   {view: viewOf("ok", "ok", "retiring"), health: disks(500, 2, 2)},
		"slow, and a follower behind":     {view: viewOf("ok", "stuck", "ok"), health: disks(500, 2, 2), to: 3},
		"slow, and one taking a snapshot": {view: viewOf("ok", "stuck", "ok"), health: disks(500, 0, 2), to: 3},
		"slow, and both followers behind": {view: viewOf("ok", "stuck", "stuck"), health: disks(500, 2, 2)},
		"two slow disks of five":          {view: five, health: disks(500, 500, 2, 2, 2), to: 3},

		"nobody can connect":             {view: viewOf("ok", "unlinked", "unlinked"), to: 2, urgent: true},
		"blocked, and a follower behind": {view: viewOf("ok", "unlinked stuck", "unlinked"), to: 3, urgent: true},
		"one cannot connect":             {view: viewOf("ok", "unlinked", "ok")},
		"three of five cannot connect":   {view: viewOf("ok", "unlinked", "unlinked", "unlinked", "ok"), to: 5, urgent: true},
		"blocked, and nobody could win":  {view: viewOf("ok", "unlinked", "away")},
		"links are being made":           {view: viewOf("ok", "relinking", "relinking")},
		"reports wait behind batches":    {view: viewOf("ok", "uploading", "uploading")},

		"no snapshot":                   {view: viewOf("ok", "stuck", "ok"), health: noSnapshot, to: 3},
		"no snapshot, and no successor": {view: viewOf("ok", "stuck", "replica"), health: noSnapshot},
		"no snapshot, again":            {view: three, health: LeaderHealth{LacksSnapshot: true, SinceResigning: time.Second}},
	} {
		if got := GiveWay(c.view, c.health); got.To != c.to || got.Urgent != c.urgent {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}
