package cluster

import (
	"context"

	"trivet/cluster/outbox"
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
	outbox   *outbox.Outbox
	proposal *outbox.Proposal
}

// Wait returns the command's result, within Config.CommitWait of its submission.
// Giving up, at that time or with ctx, yields ErrUnavailable or ErrOutcomeUnknown.
func (p Pending[R]) Wait(ctx context.Context) (R, error) {
	result := p.outbox.Wait(ctx, p.proposal)
	value, _ := result.Value.(R)
	return value, result.Err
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
	node.outbox.Post(newProposal(client, command))
}

// flush returns once the commands submitted so far have been applied.
func (n *Node) flush(ctx context.Context) error {
	if n.outbox.Empty() {
		return nil
	}
	_, err := Do(ctx, n, n.introduction()) // a command that changes nothing
	return err
}

func submit[R any](ctx context.Context, from Sender, command op.Command, late func(fsm.Result)) Pending[R] {
	node, client := from.sender()
	if client != nil {
		client.noteCommand()
	}
	p := newProposal(client, command)
	p.Late = late
	if err := node.checkProposal(ctx, p); err != nil {
		p.Refuse(err)
	} else {
		node.outbox.Add(ctx, p)
	}
	return Pending[R]{node.outbox, p}
}

// newProposal encodes a command of client, or of the node itself if that is nil.
func newProposal(client *Client, command op.Command) *outbox.Proposal {
	if client == nil {
		return outbox.NewProposal(nil, command)
	}
	return outbox.NewProposal(&client.conn, command)
}

// checkProposal refuses what must not reach the log.
func (n *Node) checkProposal(ctx context.Context, p *outbox.Proposal) error {
	switch {
	case p.Size() > outbox.MaxCallBytes:
		return ErrTooLarge
	case p.Traits().Grows && n.overBudget.Load():
		return ErrMemoryBudget
	case p.Traits().Level <= n.replica.Level():
		return nil
	}
	// An older member could not even decode the command. The local level may only be lagging.
	if err := n.catchUp(ctx); err != nil {
		return err
	}
	if level := n.replica.Level(); p.Traits().Level > level {
		return &fsm.LevelError{Needed: p.Traits().Level, Current: level}
	}
	return nil
}
