package blocking

import (
	"context"
	"errors"
	"time"

	"trivet/cluster"
	"trivet/fsm/op"
	"trivet/fsm/values"
)

// Pop commits a pop. It puts the item back if the caller has left meanwhile, since a write to it would seem to succeed.
func (w *Waiter) Pop(command op.Op[values.State, values.Item]) (values.Item, error) {
	item, err := cluster.DoOrUndo(context.Background(), w.Client, command, UndoPop)
	switch {
	case err != nil || !w.Client.Overdue(w.Caller.ReadAt()) || !w.Caller.HasHungUp():
		return item, err
	case item.Text == "": // it would have to wait
		return item, ErrInterrupted
	}
	cluster.Post(w.Client, UndoPop(item))
	return values.Item{}, ErrCallerLeft
}

// UndoPop returns the command that puts an item back, or nil if the pop took none.
func UndoPop(item values.Item) op.Command {
	if item.Text == "" {
		return nil
	}
	return &values.Restore{Item: item}
}

// AwaitItem pops an item, and waits up to timeout for one.
func (w *Waiter) AwaitItem(command *values.Await, timeout time.Duration) (values.Item, error) {
	withdraw, deadline := &values.Withdraw{Request: command.Request}, w.Caller.ReadAt().Add(timeout)
	w.Mailbox.expect(command.Request)
	defer w.Mailbox.clear()
	if !w.rejoin() {
		item, err := w.Pop(command)
		if errors.Is(err, ErrInterrupted) {
			cluster.Post(w.Client, withdraw)
		}
		if err != nil || item.Text != "" {
			w.UndoIfUnknown(err, withdraw)
			return item, err
		}
	}
	event, err := wait[values.State]{deadline, values.ErrEmpty, withdraw, withdraw}.await(w)
	popped, _ := event.(values.Popped)
	return popped.Item, err
}

// Arrive joins a barrier's round, and waits up to timeout for the other participants.
func (w *Waiter) Arrive(command *values.Arrive, timeout time.Duration) error {
	withdraw, deadline := &values.Withdraw{Request: command.Request}, w.Caller.ReadAt().Add(timeout)
	w.Mailbox.expect(command.Request)
	defer w.Mailbox.clear()
	if !w.rejoin() {
		passed, err := cluster.Do(context.Background(), w.Client, command)
		if err != nil || passed {
			w.UndoIfUnknown(err, withdraw)
			return err
		}
	}
	event, err := wait[values.State]{deadline, values.ErrRoundFailed, withdraw, withdraw}.await(w)
	if round, ended := event.(values.RoundEnded); ended && !round.Passed {
		return values.ErrRoundFailed
	}
	return err
}
