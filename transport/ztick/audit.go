package ztick

import (
	"context"
	"strings"

	"trivet/cluster"
	"trivet/fsm/access"
	"trivet/fsm/schedule"
)

// audited returns a context in which a write goes to the audit log, if it changes a rule. tokenName may be empty.
func audited(ctx context.Context, w write, tokenName string, address func() string) context.Context {
	var ruleID string
	switch w := w.(type) {
	case *schedule.SetRule:
		ruleID = w.ID
	case *schedule.SetInsideRule:
		ruleID = w.ID
	case *schedule.RemoveRule:
		ruleID = w.ID
	default:
		return ctx
	}
	note := access.Note{Actor: strings.TrimSuffix("ztick:"+tokenName, ":"), Address: address(), Action: instructionOf(w), Target: ruleID}
	return cluster.WithAudit(ctx, &cluster.Audit{Note: note})
}
