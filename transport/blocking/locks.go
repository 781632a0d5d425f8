package blocking

import (
	"context"
	"time"

	"trivet/cluster"
	"trivet/fsm/locks"
	"trivet/fsm/op"
)

// Acquire asks for a key, and waits up to timeout for it unless the command only tries or enqueues.
// The grant of a command that enqueues may be [locks.Grant.Queued].
func (w *Waiter) Acquire(command *locks.Acquire, timeout time.Duration) (locks.Grant, error) {
	acquire := AcquireAs(w.Client, command, w.Address, w.Ref)
	if command.WaitMode == locks.Enqueue {
		return w.claim(acquire, command.Key, command.Request)
	}
	return w.awaitGrant(acquire, command.Key, command.Request, timeout)
}

// AcquireAs adds to a command who is asking, if the cluster's feature level has room for that.
func AcquireAs(from cluster.Sender, command *locks.Acquire, address, ref string) op.Op[locks.State, locks.Grant] {
	// A proxied client exists only at that level. Its node may lag, and must still repeat the very same command.
	client, _ := from.(*cluster.Client)
	if cluster.NodeOf(from).Level() < op.ResilienceLevel && ref == "" && (client == nil || !client.Proxied()) {
		return command
	}
	return &locks.AcquireAs{Acquire: *command, Owner: ownerAt(from, address), Ref: ref}
}

func ownerAt(from cluster.Sender, address string) locks.Owner {
	return locks.Owner{Address: address, Node: cluster.NodeOf(from).Name()}
}

// Collect waits up to timeout for a key that the client has enqueued for.
func (w *Waiter) Collect(command *locks.Collect, timeout time.Duration) (locks.Grant, error) {
	if w.Ref != "" {
		return w.awaitGrant(&locks.CollectAs{Collect: *command, Owner: ownerAt(w.Client, w.Address), Ref: w.Ref}, command.Key, command.Request, timeout)
	}
	return w.awaitGrant(command, command.Key, command.Request, timeout)
}

func (w *Waiter) awaitGrant(command op.Op[locks.State, locks.Grant], key string, request uint64, timeout time.Duration) (locks.Grant, error) {
	w.Mailbox.expect(request)
	defer w.Mailbox.clear()
	if !w.rejoin() {
		grant, err := w.claim(command, key, request)
		if err != nil || !grant.Queued() {
			return grant, err
		}
	}
	event, err := wait[locks.State]{
		deadline: w.Caller.ReadAt().Add(timeout), timedOut: locks.ErrBusy,
		withdraw: &locks.Withdraw{Request: request}, abandon: &locks.Abandon{Request: request},
	}.await(w)
	granted, ok := event.(locks.Granted)
	if !ok {
		return locks.Grant{}, err
	}
	since := w.Caller.ReadAt()
	if w.Mailbox.madeAfter.After(since) && !w.Client.InDoubt() { // an answer from before a move is older than its delivery
		since = w.Mailbox.madeAfter
	}
	return granted.Grant, w.confirm(key, request, granted.Grant, since)
}

// claim commits a request for a grant, and abandons it unless the caller can learn of it.
func (w *Waiter) claim(command op.Op[locks.State, locks.Grant], key string, request uint64) (locks.Grant, error) {
	abandon := &locks.Abandon{Request: request}
	grant, err := cluster.Do(context.Background(), w.Client, command)
	if err != nil {
		w.UndoIfUnknown(err, abandon)
		return grant, err
	}
	w.Mailbox.progress.note(w.Caller.ReadAt())
	// Closing a client that may have failed over releases nothing, so its new grant would last out its lease.
	if w.Client.MayHaveFailedOver() && w.Caller.HasHungUp() {
		cluster.Post(w.Client, abandon)
		return grant, ErrCallerLeft
	}
	if grant.Queued() {
		return grant, nil
	}
	return grant, w.confirm(key, request, grant, w.Caller.ReadAt())
}

// confirm checks that a grant's lease has not ended before the caller is told of it, and gives the grant up otherwise.
func (w *Waiter) confirm(key string, request uint64, grant locks.Grant, since time.Time) error {
	err := ConfirmGrant(w.Client, key, grant, since)
	if err != nil {
		cluster.Post(w.Client, &locks.Abandon{Request: request})
	}
	return err
}
