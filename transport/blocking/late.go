package blocking

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/locks"
)

// A node that was frozen or cut off learns of grants long after the log made them, when their
// leases may be over. The code here keeps a caller from being told of such a grant.

const (
	// promptAge is the age up to which any grant counts as new. The network can add as much.
	promptAge = 250 * time.Millisecond
	// maxLeaseLoss is the part of a longer lease, one in so many, that may pass before its grant is told.
	maxLeaseLoss = 10
	// maxConfirmations ends the attempts of a cluster that needs more than the lease for each commit.
	maxConfirmations = 3
)

// Progress is how current a node's replica is known to be. It spares a busy lock's grants
// the check for lateness, however long they were queued. The zero value knows nothing.
type Progress struct{ sent atomic.Pointer[time.Time] }

// note records that a command that was sent at the given time has been applied.
func (p *Progress) note(sent time.Time) { p.sent.Store(&sent) }

// asOf returns a time before that of every entry that the replica has yet to apply.
func (p *Progress) asOf() time.Time {
	if sent := p.sent.Load(); sent != nil {
		return *sent
	}
	return time.Time{}
}

// ConfirmGrant makes sure that a grant, made at some time after since, still stands, so that its caller can be told of it.
// If much of the lease may have passed, it starts the lease afresh. The error is
// [locks.ErrLeaseExpired] if the grant has ended. After any error the caller must give it back.
func ConfirmGrant(from cluster.Sender, key string, grant locks.Grant, since time.Time) error {
	allowed := max(promptAge, grant.Lease/maxLeaseLoss)
	for attempts := 0; time.Since(since) > allowed; attempts++ {
		if attempts == maxConfirmations {
			return locks.ErrLeaseExpired
		}
		since, allowed = time.Now(), max(promptAge, grant.Lease)
		_, err := cluster.Do(context.Background(), from, &locks.Renew{Key: key, Token: grant.Token, Lease: grant.Lease})
		switch {
		case errors.Is(err, locks.ErrNotHeld):
			return locks.ErrLeaseExpired
		case errors.Is(err, cluster.ErrUnavailable):
			return cluster.ErrOutcomeUnknown // the grant itself was made, and may stand
		case err != nil:
			return err
		}
	}
	return nil
}

// Renew commits a renewal whose request was read at the given time. If the result comes so late that
// the new lease may be over, it asks the log whether the grant stands. It does not renew
// again, since the client may by now be doing so through another node, with another lease.
func Renew(node *cluster.Node, from cluster.Sender, command *locks.Renew, readAt time.Time) (locks.Grant, error) {
	grant, err := cluster.Do(context.Background(), from, command)
	if err != nil || time.Since(readAt) <= max(promptAge, command.Lease) {
		return grant, err
	}
	if err := Barrier(from); err != nil {
		return locks.Grant{}, cluster.ErrOutcomeUnknown
	}
	var stands bool
	node.Peek(func(m *fsm.Machine) { stands = m.Locks.Stands(command.Key, command.Token, m.Now().Elapsed) })
	if !stands {
		return locks.Grant{}, locks.ErrLeaseExpired
	}
	return grant, nil
}

// Barrier returns once the node has applied all that was committed before the call. Unlike a read, it is never allowed to be stale.
func Barrier(from cluster.Sender) error {
	_, err := cluster.Do(context.Background(), from, &locks.Withdraw{}) // no request has number 0, so this changes nothing
	return err
}
