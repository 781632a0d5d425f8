package cluster

import (
	"time"

	"trivet/cluster/link"
	"trivet/cluster/membership"
	"trivet/cluster/wake"
	"trivet/fsm"
	"trivet/fsm/op"
)

// maxClockDisagreements is how many rounds of reports in a row must disagree with the
// leader. Fewer may be false readings, after a pause or on a slow network.
const maxClockDisagreements = 5

// termClock is a leader's source of elapsed time. It goes on from the last
// committed value, so time without a leader counts against no lease.
type termClock struct {
	base   op.Elapsed
	baseAt time.Time
}

func (c *termClock) elapsed() op.Elapsed { return c.base.Add(time.Since(c.baseAt)) }

// wallOf estimates a member's wall clock. Its report is carried forward on this
// node's monotonic clock, so a step of the local calendar shows at once.
func (t *Term) wallOf(id fsm.NodeID) (wall op.Wall, known bool) {
	if id == t.node.origin.Node {
		return wallNow(), true
	}
	report, at := t.reports.last(id)
	age := time.Since(at)
	return report.Wall.Add(age), age < deadAfter
}

// wallAgreed reports whether the clocks of a majority of voters are close to wall.
func (t *Term) wallAgreed(wall op.Wall) bool {
	return membership.Majority(t.node.raft.Voters(), func(id fsm.NodeID) bool {
		other, known := t.wallOf(id)
		return known && wall.Time().Sub(other.Time()).Abs() <= t.node.cfg.ClockTolerance
	})
}

// hasAgreedClock reports whether a member could fire schedules if it led.
func (t *Term) hasAgreedClock(id fsm.NodeID) bool {
	wall, known := t.wallOf(id)
	return known && t.wallAgreed(wall)
}

// watchClocks hands leadership over if this node's calendar is the odd one out.
func (t *Term) watchClocks() {
	disagreements := 0
	for wake.Sleep(t.ctx, wake.UntilTick(link.ReportPeriod)) {
		verdict := membership.JudgeClocks(t.view())
		disagreements++
		switch {
		case verdict == membership.ClocksAgree:
			disagreements = 0
		case disagreements < maxClockDisagreements:
		case verdict == membership.OwnClockIsOff:
			t.node.logger.Warn("this node's clock disagrees with the majority's; handing over leadership")
			if err := t.handOver(t.ctx, 0); err != nil {
				t.node.logger.Warn("cannot hand over leadership", "error", err)
			}
		case verdict == membership.ClocksUnheard:
			t.node.logger.Warn("most voters do not report to this leader; check that they can connect to its peer port",
				"address", t.node.directory.Self().Raft)
		default:
			t.node.logger.Warn("no majority of nodes agrees on the time of day; schedules wait until one does",
				"tolerance", t.node.cfg.ClockTolerance)
		}
	}
}
