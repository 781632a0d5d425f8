package cluster

import (
	"cmp"
	"context"
	"fmt"

	"trivet/cluster/peer"
	"trivet/fsm"
)

// handOver stops new runs, lets the leader's work finish until ctx ends or time
// is up, and passes leadership to the given voter, or to the best one if that is 0.
func (t *Term) handOver(ctx context.Context, to fsm.NodeID) error {
	ctx, cancel := context.WithTimeout(ctx, t.node.cfg.HandOverTimeout)
	defer cancel()
	if !t.takeTurn(ctx) {
		return ErrUnavailable
	}
	defer t.yieldTurn()

	t.stopRuns(ctx)
	select {
	case <-t.workDone:
	case <-ctx.Done():
	case <-t.ctx.Done():
	}
	if t.ctx.Err() != nil {
		return nil // leadership has moved by itself
	}
	if !t.node.retiring.Load() {
		defer t.end() // should this node still lead, a new Term starts the work again
	}
	return t.transfer(to)
}

// stopRuns tells the work to wind down, once the last entry that allows runs has been applied.
func (t *Term) stopRuns(ctx context.Context) {
	select {
	case <-t.handingOver:
		return
	default:
	}
	t.holding.Store(true)
	// An entry submitted now is stamped after every entry that missed the flag.
	_, _ = Do(ctx, t.node, t.node.introduction())
	close(t.handingOver)
}

// transfer tries until the term is over, since Raft allows an attempt one
// election timeout, which a busy successor can miss.
func (t *Term) transfer(wanted fsm.NodeID) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.ctx), t.node.cfg.CommitWait)
	defer cancel()
	for last := t.node.raft.LastIndex(); ; {
		to := cmp.Or(wanted, t.successor())
		if to == 0 {
			return fmt.Errorf("%w: no other voter can take over", ErrRefused)
		}
		// A second attempt on a follower that stores nothing would block the log: see Term.append.
		if t.follower(to).hasStored(last) {
			t.node.logger.Info("handing over leadership", "to", t.node.nameOf(to))
			if await(ctx, t.node.raft.LeadershipTransferToServer(peer.ServerID(to), peer.ServerAddress(to))) == nil {
				return nil
			}
			last = t.node.raft.LastIndex()
			pause(t.ctx, reconnectPause)
		}
		if !pause(t.ctx, transferPause) || t.node.raft.CurrentTerm() != t.number {
			return nil
		}
		if ctx.Err() != nil {
			return fmt.Errorf("%w: %s did not take over", ErrRefused, t.node.nameOf(to))
		}
	}
}

// successor picks the reachable voter that has applied the most, preferring one
// whose clock is right. It returns 0 if all are away or on their way out.
func (t *Term) successor() fsm.NodeID {
	var best fsm.NodeID
	var bestApplied uint64
	var bestClock bool
	for _, id := range t.node.voters() {
		if id == t.node.origin.Node || !t.reachable(id) {
			continue
		}
		report, _ := t.follower(id).lastReport()
		clock := t.hasAgreedClock(id)
		better := best == 0 || clock && !bestClock || clock == bestClock && report.applied > bestApplied
		if better && !report.retiring {
			best, bestApplied, bestClock = id, report.applied, clock
		}
	}
	return best
}

// takeTurn lets one change of members or of leader happen at a time.
func (t *Term) takeTurn(ctx context.Context) bool {
	select {
	case t.turn <- struct{}{}:
		return true
	case <-ctx.Done():
	case <-t.ctx.Done():
	}
	return false
}

func (t *Term) yieldTurn() { <-t.turn }
