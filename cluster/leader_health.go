package cluster

import (
	"context"
	"time"

	"trivet/cluster/link"
	"trivet/cluster/membership"
	"trivet/cluster/wake"
)

// resignAfterWork bounds how long scheduled runs may keep a leader that should give way.
const resignAfterWork = 3 * time.Second

// watchHealth makes a leader that is alive but of no use give way.
func (t *Term) watchHealth() {
	var previous membership.Resignation
	committed := t.node.raft.CommitIndex()
	for wake.Sleep(t.ctx, wake.UntilTick(link.ReportPeriod)) {
		health := membership.LeaderHealth{LacksSnapshot: t.raft.LacksSnapshot(), SinceResigning: t.node.raft.SinceResigning()}
		health.StoreTime, health.FollowerStoreTimes = t.raft.DiskTimes()
		// A follower keeps up if it has stored what was committed a round ago.
		decision := membership.GiveWay(t.viewSince(time.Now().Add(-link.SilenceLimit), committed), health)
		// One round alone may mislead, such as the first after this process was frozen.
		if decision.To != 0 && decision.Reason == previous.Reason {
			t.resign(decision)
			return
		}
		previous, committed = decision, t.node.raft.CommitIndex()
	}
}

func (t *Term) resign(decision membership.Resignation) {
	defer t.end()
	if !decision.Urgent {
		ctx, cancel := context.WithTimeout(t.ctx, resignAfterWork)
		defer cancel()
		if t.lockChanges(ctx) {
			defer t.unlockChanges()
			t.finishWork(ctx)
		}
	}
	if t.ctx.Err() == nil {
		t.raft.Resign(decision.To)
		// Only now, since the log may be on the disk that is stuck.
		t.node.logger.Warn("giving up leadership", "reason", decision.Reason, "to", t.node.roster.nameOf(decision.To))
	}
}
