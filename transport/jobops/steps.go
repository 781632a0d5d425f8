package jobops

import (
	"context"
	"fmt"

	"trivet/cluster"
	"trivet/fsm"
)

// PartlyDone returns the error of a change that takes several steps, given how many things the earlier steps
// changed. If they changed any, it is a [cluster.ErrOutcomeUnknown], since the caller must not be told "not done".
func PartlyDone(err error, changed int, things string) error {
	if err == nil || changed == 0 {
		return err
	}
	return fmt.Errorf("%w: stopped after %d %s: %w", cluster.ErrOutcomeUnknown, changed, things, err)
}

// current returns a frozen copy that holds every acknowledged write, also on a node that allows stale reads.
func current(ctx context.Context, node *cluster.Node) (frozen *fsm.Machine, err error) {
	err = node.ReadCurrent(ctx, func(m *fsm.Machine) { frozen = m.Clone() })
	return frozen, err
}
