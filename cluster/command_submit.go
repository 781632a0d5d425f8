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

// NodeOf returns the node that a sender is, or is connected to.
func NodeOf(from Sender) *Node {
	node, _ := from.sender()
	return node
}

// Pending is a submitted command whose result is an R.
type Pending[R any] struct {
	outbox   *outbox.Outbox
	proposal *outbox.Proposal
	proxied  *proxiedClient // nil for any other sender
}

// Wait returns the command's result, within Config.CommitWait of its submission.
// Giving up, at that time or with ctx, yields ErrUnavailable or ErrOutcomeUnknown.
func (p Pending[R]) Wait(ctx context.Context) (R, error) {
	result := p.outbox.Wait(ctx, p.proposal)
	if p.proxied != nil {
		p.proxied.observe(result.Err)
	}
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
	return submit[R](ctx, from, command, func(late any) op.Command {
		if value, ok := late.(R); ok {
			return undo(value)
		}
		return nil
	}).Wait(ctx)
}

// undoFunc returns the command that gives back what a result holds, or nil.
type undoFunc func(value any) op.Command

func (undo undoFunc) of(result fsm.Result) op.Command {
	if undo == nil || result.Err != nil {
		return nil
	}
	return undo(result.Value)
}

// Post queues a command whose result nobody needs. It never blocks, and the node
// keeps trying for as long as it runs, so use it only to tidy up after other commands.
func Post(from Sender, command op.Command) {
	node, client := from.sender()
	if client != nil && client.proxied != nil {
		client.proxied.post(client.proxied.carrier.Positions().Request, command)
		return
	}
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

func submit[R any](ctx context.Context, from Sender, command op.Command, undo undoFunc) Pending[R] {
	node, client := from.sender()
	audit := node.takeAudit(ctx, command)
	if client != nil {
		client.noteCommand()
		if client.proxied != nil {
			return Pending[R]{node.outbox, client.proxied.submit(ctx, command, audit, undo), client.proxied}
		}
	}
	p := newProposal(client, audit.wrap(command))
	if undo != nil {
		p.Late = func(result fsm.Result) {
			if inverse := undo.of(result); inverse != nil {
				Post(from, inverse)
			}
		}
	}
	node.propose(ctx, p)
	return Pending[R]{outbox: node.outbox, proposal: p}
}

// propose queues a command, or refuses it.
func (n *Node) propose(ctx context.Context, p *outbox.Proposal) {
	if err := n.checkProposal(ctx, p); err != nil {
		p.Refuse(err)
	} else {
		n.outbox.Add(ctx, p)
	}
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
	if p.Size() > outbox.MaxCallBytes {
		return ErrTooLarge
	}
	if p.Traits().Grows {
		if err := n.room.admit(p.Size(), n.outbox.Backlog()); err != nil {
			return err
		}
	}
	if p.Traits().Level <= n.replica.Level() {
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
