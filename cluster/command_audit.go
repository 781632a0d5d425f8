package cluster

import (
	"context"

	"trivet/fsm"
	"trivet/fsm/access"
	"trivet/fsm/op"
)

type auditKey struct{}

// Audit is a note for the audit log, on its way to the command that it describes.
type Audit struct {
	access.Note
	SkipIfNone bool // as in [fsm.Audited]

	taken bool
}

// WithAudit returns a context in which the first command that is submitted carries the note, so that a change
// of several steps has one record. The context is for one goroutine. Below feature level 3 nothing is recorded.
func WithAudit(ctx context.Context, audit *Audit) context.Context {
	return context.WithValue(ctx, auditKey{}, audit)
}

// SubmitContext is [Submit] with a context, which may come from [WithAudit].
func SubmitContext[S, R any](ctx context.Context, from Sender, command op.Op[S, R]) Pending[R] {
	return submit[R](ctx, from, command, nil)
}

// takeAudit returns the note that a command is to carry, or nil. The cluster's own
// commands carry none, even those that a request causes, as a hand-over does.
func (n *Node) takeAudit(ctx context.Context, command op.Command) *Audit {
	audit, _ := ctx.Value(auditKey{}).(*Audit)
	if audit == nil || audit.taken || n.Level() < op.ResilienceLevel || !fsm.FromClient(command) {
		return nil
	}
	audit.taken = true
	return audit
}

// wrap returns the command with the note, if there is one.
func (a *Audit) wrap(command op.Command) op.Command {
	if a == nil {
		return command
	}
	return &fsm.Audited{Note: a.Note, SkipIfNone: a.SkipIfNone, Command: command}
}
