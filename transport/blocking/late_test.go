package blocking_test

import (
	"errors"
	"testing"
	"time"

	"trivet/cluster/clustertest"
	"trivet/fsm"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/transport/blocking"
)

func TestALateGrantIsConfirmedOrRefused(t *testing.T) {
	t.Parallel()
	node, longAgo := clustertest.Start(t), time.Now().Add(-time.Hour)
	deadline := func() (at op.Elapsed) {
		node.Peek(func(m *fsm.Machine) {
			for holder := range m.Locks.Holders("k") {
				at = holder.Deadline
			}
		})
		return at
	}
	grant := do(t, node, &locks.Acquire{Key: "k", Limit: 1, Lease: time.Hour})
	first := deadline()
	if err := blocking.ConfirmGrant(node, "k", grant, time.Now()); err != nil || deadline() != first {
		t.Errorf("a prompt grant should cost no commit: %v", err)
	}
	if err := blocking.ConfirmGrant(node, "k", grant, longAgo); err != nil || deadline() <= first {
		t.Errorf("a late grant should get a new lease: %v", err)
	}
	if _, err := blocking.Renew(node, node, &locks.Renew{Key: "k", Token: grant.Token, Lease: time.Minute}, longAgo); err != nil {
		t.Errorf("a late renewal of a grant that stands: %v", err)
	}
	if _, err := blocking.Renew(node, node, &locks.Renew{Key: "k", Token: grant.Token, Lease: time.Minute}, time.Now()); err != nil {
		t.Errorf("a prompt renewal: %v", err)
	}
	do(t, node, &locks.Revoke{Key: "k"})
	if err := blocking.ConfirmGrant(node, "k", grant, longAgo); !errors.Is(err, locks.ErrLeaseExpired) {
		t.Errorf("a late grant that has ended: got %v", err)
	}
}
