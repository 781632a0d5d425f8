package cluster

import (
	"time"

	"trivet/cluster/link"
	"trivet/cluster/membership"
	"trivet/cluster/wake"
	"trivet/fsm"
)

const (
	// deadAfter is how long the leader waits for a report before it declares a node dead.
	deadAfter  = 5 * time.Second
	dutyPeriod = link.ReportPeriod / 2
)

// runDuties is the leader's periodic work on its members.
func (t *Term) runDuties() {
	goals := map[fsm.NodeID]membership.CatchUp{}
	lastRound := time.Now()
	for awakeSince := lastRound; wake.Sleep(t.ctx, wake.UntilTick(dutyPeriod)); lastRound = time.Now() {
		if time.Since(lastRound) > link.SilenceLimit {
			awakeSince = time.Now() // this process was frozen, so the others only seem silent
		}
		if time.Since(awakeSince) > link.SilenceLimit {
			t.declareSilentNodesDead()
		}
		view := t.view()
		t.raiseLevel(view)
		t.promoteCaughtUp(view, goals)
		if t.electedRetiring && membership.Successor(view) != 0 {
			_ = t.handOver(t.ctx, 0) // the next round tries again
		}
	}
}

func (t *Term) declareSilentNodesDead() {
	var nodes []fsm.Node
	t.node.Peek(func(m *fsm.Machine) { nodes = m.Nodes() })
	for _, node := range nodes {
		if !node.Down && t.silence(node.Node) > deadAfter {
			t.node.logger.Info("declaring a silent node dead; its clients' locks stand until their leases end", "node", node.Name)
			t.propose(&fsm.DeclareDead{Origin: node.Origin})
		}
	}
}

func (t *Term) raiseLevel(view membership.View) {
	if level := membership.CommonLevel(view); level > view.Level {
		t.node.logger.Info("raising the feature level; older builds can no longer take part", "feature_level", level)
		t.propose(&fsm.RaiseLevel{To: level})
	}
}
