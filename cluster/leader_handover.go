package cluster

import (
	"cmp"
	"context"
	"fmt"

	"trivet/cluster/link"
	"trivet/cluster/membership"
	"trivet/fsm"
)

// handOver stops new runs, lets the leader's work finish until ctx ends or time
// is up, and passes leadership to the given voter, or to the best one if that is 0.
func (t *Term) handOver(ctx context.Context, to fsm.NodeID) error {
	ctx, cancel := context.WithTimeout(ctx, t.node.cfg.HandOverTimeout)
	defer cancel()
	if !t.lockChanges(ctx) {
		return ErrUnavailable
	}
	defer t.unlockChanges()

	t.finishWork(ctx)
	if t.ctx.Err() != nil {
		return nil // leadership has moved by itself
	}
	if !t.node.retiring.Load() {
		defer t.end() // should this node still lead, a new Term starts the work again
	}
	return t.transfer(to)
}

// finishWork stops new runs, and waits for those in progress until ctx ends. The caller holds the change lock.
func (t *Term) finishWork(ctx context.Context) {
	t.stopRuns(ctx)
	select {
	case <-t.workDone:
	case <-ctx.Done():
	case <-t.ctx.Done():
	}
}

// stopRuns tells the work to wind down, once the last entry that allows runs has been applied.
func (t *Term) stopRuns(ctx context.Context) {
	select {
	case <-t.handingOver:
		return
	default:
	}
	t.runsHeld.Store(true)
	// An entry may have been stamped just before that. Wait for a later one to be applied.
	_, _ = Do(ctx, t.node, t.node.introduction())
	close(t.handingOver)
}

// transfer passes leadership to the wanted voter, or to the best one if that is 0.
func (t *Term) transfer(wanted fsm.NodeID) error {
	n := t.node
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.ctx), n.cfg.CommitWait)
	defer cancel()
	var to fsm.NodeID
	choose := func() fsm.NodeID {
		to = cmp.Or(wanted, membership.Successor(t.view()))
		return to
	}
	moved := t.raft.Transfer(ctx, choose, func(id fsm.NodeID) { n.logger.Info("handing over leadership", "to", n.roster.nameOf(id)) })
	switch {
	case moved:
		return nil
	case to == 0:
		return fmt.Errorf("%w: no other voter can take over", ErrRefused)
	default:
		return fmt.Errorf("%w: %s did not take over", ErrRefused, n.roster.nameOf(to))
	}
}

// transferTo serves an operator's request to pass leadership to the named voter, or to any if name is empty.
func (t *Term) transferTo(ctx context.Context, name string) error {
	var to fsm.NodeID
	if name != "" {
		member, err := t.view().Find(name)
		if err != nil || member.ID == t.node.origin.Node {
			return err
		}
		to = member.ID
	}
	// A new term is first given time to hear from everyone.
	check := func() error { return membership.CheckTransfer(t.view(), to) }
	if err := t.awaitReports(ctx, t.began.Add(link.SilenceLimit), check); err != nil {
		return err
	}
	return t.handOver(ctx, to)
}
