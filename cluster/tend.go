package cluster

import (
	"context"
	"fmt"
	"time"

	"github.com/hashicorp/raft"

	"trivet/cluster/peer"
	"trivet/fsm"
	"trivet/fsm/op"
)

const (
	// deathSilence is how long the leader waits for word before it declares a node dead.
	deathSilence = 5 * time.Second
	tendPeriod   = reportPeriod / 2
)

// tendMembers is the leader's round of small duties.
func (t *Term) tendMembers() {
	// Earlier positions of the log that a newcomer is measured against; see promote.
	marks := map[fsm.NodeID]catchUpMark{}
	lastRound := time.Now()
	for awake := lastRound; pause(t.ctx, untilRound(tendPeriod)); lastRound = time.Now() {
		if time.Since(lastRound) > linkSilence {
			awake = time.Now() // the silence was this process's own
		}
		if time.Since(awake) > linkSilence {
			t.buryTheSilent()
		}
		t.raiseLevel()
		t.promote(marks)
		if t.electedRetiring && t.successor() != 0 {
			_ = t.handOver(t.ctx, 0) // the next round tries again
		}
	}
}

// silence is how long this term has gone without word from a node.
func (t *Term) silence(id fsm.NodeID) time.Duration {
	if id == t.node.origin.Node {
		return 0
	}
	_, at := t.follower(id).lastReport()
	return min(time.Since(at), time.Since(t.clock.began))
}

// reachable reports whether a node has been heard from just now.
func (t *Term) reachable(id fsm.NodeID) bool {
	if id == t.node.origin.Node {
		return true
	}
	_, at := t.follower(id).lastReport()
	return time.Since(at) < linkSilence
}

// onceHeard tests a condition on who is reachable, after giving a new term time to hear from everyone.
func (t *Term) onceHeard(ctx context.Context, holds func() bool) bool {
	ctx, cancel := context.WithDeadline(ctx, t.clock.began.Add(linkSilence))
	defer cancel()
	return t.clock.reported.await(ctx, holds) == nil
}

func (t *Term) buryTheSilent() {
	var nodes []fsm.Node
	t.node.Peek(func(m *fsm.Machine) { nodes = m.Nodes() })
	for _, node := range nodes {
		if !node.Down && t.silence(node.Node) > deathSilence {
			t.node.logger.Info("declaring a silent node dead; its clients' locks stand until their leases end", "node", node.Name)
			t.propose(&fsm.DeclareDead{Origin: node.Origin})
		}
	}
}

// commonLevel is the highest feature level that every member's running incarnation allows.
func (n *Node) commonLevel() op.Level {
	level := op.MaxLevel
	servers := n.servers()
	n.Peek(func(m *fsm.Machine) {
		for _, server := range servers {
			node, _ := m.Node(peer.NodeID(server.ID))
			if level = min(level, node.Level); node.Down {
				level = 0 // it may come back as an older build
			}
		}
	})
	return level
}

func (t *Term) raiseLevel() {
	if level := t.node.commonLevel(); level > op.Level(t.node.replica.level.Load()) {
		t.node.logger.Info("raising the feature level; older builds can no longer take part", "feature_level", level)
		t.propose(&fsm.RaiseLevel{To: level})
	}
}

type catchUpMark struct {
	index uint64
	at    time.Time
}

// promote gives a newcomer its vote once it has applied all that the leader had a moment before.
func (t *Term) promote(marks map[fsm.NodeID]catchUpMark) {
	n := t.node
	for _, server := range n.servers() {
		id := peer.NodeID(server.ID)
		if server.Suffrage == raft.Voter {
			continue
		}
		node := n.recordOf(id)
		if node.Session == 0 || node.Replica || node.Down || !t.reachable(id) {
			continue
		}
		if time.Since(marks[id].at) > maxLag {
			marks[id] = catchUpMark{n.replica.applied.Load(), time.Now()}
		}
		if report, _ := t.follower(id).lastReport(); report.applied < marks[id].index {
			continue
		}
		select {
		case t.turn <- struct{}{}:
		default:
			return // the next round tries again
		}
		if n.isMember(id) && t.reconfigure(n.raft.AddVoter(server.ID, server.Address, 0, 0)) == nil {
			n.logger.Info("a new member has caught up, and now votes", "node", node.Name)
		}
		t.yieldTurn()
	}
}

// reconfigure waits for a change of members to commit.
func (t *Term) reconfigure(change raft.IndexFuture) error {
	if err := await(t.ctx, change); err != nil {
		return fmt.Errorf("%w: %w", ErrOutcomeUnknown, err)
	}
	return nil
}
