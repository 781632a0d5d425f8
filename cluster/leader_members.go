package cluster

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"trivet/cluster/link"
	"trivet/cluster/membership"
	"trivet/cluster/rpc"
	"trivet/fsm"
)

// This file carries out what package membership decides.

// admit adds a node without a vote, in place of a member of the same name that has gone.
func (t *Term) admit(ctx context.Context, applicant membership.Applicant) error {
	if !t.lockChanges(ctx) {
		return ErrUnavailable
	}
	defer t.unlockChanges()
	admission, err := membership.Admit(t.view(), applicant)
	if err != nil || !admission.Add {
		return err
	}
	for _, old := range admission.Replace {
		if err := t.removeReplaced(ctx, old.ID); err != nil {
			return err
		}
	}
	t.node.logger.Info("adding a member, without a vote", "node", applicant.Name)
	return outcomeOf(t.raft.AddNonvoter(applicant.ID))
}

func (t *Term) removeReplaced(ctx context.Context, id fsm.NodeID) error {
	ctx, cancel := context.WithTimeout(ctx, link.SilenceLimit)
	defer cancel()
	_, callErr := t.node.peers.Ask(ctx, id, rpc.Request{Verb: rpc.Describe})
	old, _ := t.view().Member(id)
	ok, err := membership.CheckReplacement(old, callErr == nil)
	if !ok {
		return cmp.Or(err, ErrUnavailable) // if it is too soon to tell, the applicant asks again
	}
	t.node.logger.Info("removing an unreachable member, which a new node of its name replaces", "node", old.Name)
	return outcomeOf(t.raft.Remove(id))
}

// promoteCaughtUp gives newcomers their votes. goals carries their progress from one call to the next.
func (t *Term) promoteCaughtUp(view membership.View, goals map[fsm.NodeID]membership.CatchUp) {
	for _, m := range membership.AwaitingVote(view) {
		var promote bool
		promote, goals[m.ID] = membership.Promote(m, goals[m.ID], t.node.replica.Applied(), time.Now())
		if !promote {
			continue
		}
		select {
		case t.changeLock <- struct{}{}:
		default:
			return // the next round tries again
		}
		if t.node.raft.IsMember(m.ID) && t.raft.Promote(m.ID) == nil {
			t.node.logger.Info("a new member has caught up, and now votes", "node", m.Name)
		}
		t.unlockChanges()
	}
}

func (t *Term) remove(ctx context.Context, name string) error {
	isSelf, err := t.removeFollower(ctx, name)
	if err != nil || !isSelf {
		return err
	}
	// The next leader removes this node, so that the cluster is never without one.
	if err := t.handOver(ctx, 0); err != nil {
		return err
	}
	_, err = t.node.peers.AskLeader(ctx, rpc.Request{Verb: rpc.Remove, Member: name})
	return err
}

// removeFollower checks and removes a member under one hold of the change lock, so that each of
// two removals is judged with the other's effect. If the member is this node, it only checks.
func (t *Term) removeFollower(ctx context.Context, name string) (isSelf bool, err error) {
	if !t.lockChanges(ctx) {
		return false, ErrUnavailable
	}
	defer t.unlockChanges()
	leaving, err := t.view().Find(name)
	if err != nil {
		return false, err
	}
	// A voter that was stopped a moment ago still looks reachable, so only answers from now on count.
	asked := time.Now()
	committed, err := t.readIndex(ctx) // which calls every voter
	if err != nil {
		return false, err
	}
	check := func() error { return membership.CheckRemoval(t.viewSince(asked, committed), leaving) }
	if err := t.awaitReports(ctx, asked.Add(link.SilenceLimit), check); err != nil {
		return false, err
	}
	if leaving.ID == t.node.origin.Node {
		return true, nil
	}
	t.node.logger.Info("removing a member", "node", name)
	return false, outcomeOf(t.raft.Remove(leaving.ID))
}

// lockChanges lets one change of members or of leader happen at a time. It fails if ctx or the term ends first.
func (t *Term) lockChanges(ctx context.Context) bool {
	select {
	case t.changeLock <- struct{}{}:
		return true
	case <-ctx.Done():
	case <-t.ctx.Done():
	}
	return false
}

func (t *Term) unlockChanges() { <-t.changeLock }

// outcomeOf marks the error of a change of members, which a later leader may still commit.
func outcomeOf(err error) error {
	if err != nil {
		return fmt.Errorf("%w: %w", ErrOutcomeUnknown, err)
	}
	return nil
}
