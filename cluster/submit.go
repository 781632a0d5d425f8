package cluster

import (
	"context"

	"trivet/fsm"
	"trivet/fsm/op"
)

// Sender is a [Node] or a [Client]. The commands of one sender take effect in
// the order in which they were submitted.
type Sender interface {
	sender() (*Node, *Client)
}

func (n *Node) sender() (*Node, *Client) { return n, nil }

// Pending is a submitted command whose result is an R.
type Pending[R any] struct {
	outbox   *outbox
	proposal *proposal
}

// Wait returns the command's result, within Config.CommitWait of its submission.
// Giving up, at that time or with ctx, yields ErrUnavailable or ErrOutcomeUnknown.
func (p Pending[R]) Wait(ctx context.Context) (R, error) {
	select {
	case <-p.proposal.done:
	case <-ctx.Done():
		p.outbox.abandon(p.proposal)
	}
	value, _ := p.proposal.result.Value.(R)
	return value, p.proposal.result.Err
}

// Do submits a command and waits for its result.
func Do[S, R any](ctx context.Context, from Sender, command op.Op[S, R]) (R, error) {
	return submit[R](ctx, from, command, nil).Wait(ctx)
}

// Submit queues a command. It blocks only while the node's queue is full.
func Submit[S, R any](from Sender, command op.Op[S, R]) Pending[R] {
	return submit[R](context.Background(), from, command, nil)
}

// DoOrUndo is Do for a command that takes something. If it succeeds after the
// caller has given up, the command that undo returns, if any, is posted to give
// that back. undo runs on the apply goroutine.
func DoOrUndo[S, R any](ctx context.Context, from Sender, command op.Op[S, R], undo func(R) op.Command) (R, error) {
	late := func(result fsm.Result) {
		if value, ok := result.Value.(R); ok && result.Err == nil {
			if inverse := undo(value); inverse != nil {
				Post(from, inverse)
			}
		}
	}
	return submit[R](ctx, from, command, late).Wait(ctx)
}

// Post queues a command whose result nobody needs. It never blocks, and the node
// keeps trying for as long as it runs, so use it only to tidy up after other commands.
func Post(from Sender, command op.Command) {
	node, client := from.sender()
	node.outbox.post(newProposal(client, command))
}

// flush returns once the commands submitted so far have been applied.
func (n *Node) flush(ctx context.Context) error {
	if n.outbox.empty() {
		return nil
	}
	_, err := Do(ctx, n, n.introduction()) // which changes nothing
	return err
}

func submit[R any](ctx context.Context, from Sender, command op.Command, late func(fsm.Result)) Pending[R] {
	node, client := from.sender()
	if client != nil {
		client.noteUse()
	}
	p := newProposal(client, command)
	p.done, p.late = make(chan struct{}), late
	if err := node.vet(ctx, p); err != nil {
		p.finish(fsm.Result{Err: err})
	} else {
		node.outbox.add(ctx, p)
	}
	return Pending[R]{node.outbox, p}
}

// vet refuses what must not reach the log.
func (n *Node) vet(ctx context.Context, p *proposal) error {
	switch {
	case len(p.call) > maxCallBytes:
		return ErrTooLarge
	case p.traits.Grows && n.overBudget.Load():
		return ErrMemoryBudget
	case p.traits.Level <= op.Level(n.replica.level.Load()):
		return nil
	}
	// An older member could not even decode the command. The local level may only be lagging.
	if err := n.catchUp(ctx); err != nil {
		return err
	}
	if level := op.Level(n.replica.level.Load()); p.traits.Level > level {
		return &fsm.LevelError{Needed: p.traits.Level, Current: level}
	}
	return nil
}
