package cluster

import (
	"slices"
	"time"

	"trivet/fsm"
	"trivet/fsm/op"
)

// clockPatience is how many rounds of reports in a row must disagree with the
// leader. Fewer may be false readings, after a pause or on a slow network.
const clockPatience = 5

// termClock is a leader's source of elapsed time. It goes on from the last
// committed value, so time without a leader counts against no lease.
type termClock struct {
	began    time.Time // when the node learned that it leads
	base     op.Elapsed
	baseAt   time.Time
	reported broadcast // a follower has told its wall clock
}

func (c *termClock) elapsed() op.Elapsed { return c.base.Add(time.Since(c.baseAt)) }

// wallOf estimates a member's wall clock. Its report is carried forward on this
// node's monotonic clock, so a step of the local calendar shows at once.
func (t *Term) wallOf(id fsm.NodeID) (wall op.Wall, known bool) {
	if id == t.node.origin.Node {
		return wallNow(), true
	}
	report, at := t.follower(id).lastReport()
	age := time.Since(at)
	return report.wall.Add(age), age < deathSilence
}

// wallAgreed reports whether the clocks of a majority of voters are close to wall.
func (t *Term) wallAgreed(wall op.Wall) bool {
	return majority(t.node.voters(), func(id fsm.NodeID) bool {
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
	for doubts := 0; pause(t.ctx, untilRound(reportPeriod)); {
		switch doubts++; {
		case t.wallAgreed(wallNow()):
			doubts = 0
		case doubts < clockPatience:
		case slices.ContainsFunc(t.node.voters(), t.hasAgreedClock):
			t.node.logger.Warn("this node's clock disagrees with the majority's; handing over leadership")
			if err := t.handOver(t.ctx, 0); err != nil {
				t.node.logger.Warn("cannot hand over leadership", "error", err)
			}
		default:
			t.node.logger.Warn("no majority of nodes agrees on the time of day; schedules wait until one does",
				"tolerance", t.node.cfg.ClockTolerance)
		}
	}
}
