package cluster

import "errors"

var (
	// ErrUnavailable means that no leader was reached in time. The command has
	// not taken effect and never will, so trying again is safe.
	ErrUnavailable = errors.New("no leader")
	// ErrOutcomeUnknown means that the command may have taken effect, or may yet.
	ErrOutcomeUnknown = errors.New("outcome unknown")
	// ErrMemoryBudget refuses a command that would add data.
	ErrMemoryBudget = errors.New("memory budget exceeded")
	// ErrTooLarge refuses a command that no entry could hold.
	ErrTooLarge = errors.New("command too large")
	// ErrNoSuchMember means that no member has the given name or ID.
	ErrNoSuchMember = errors.New("no such member")
	// ErrRefused means that the leader declined a change of membership or leadership.
	ErrRefused = errors.New("refused")
	// ErrRemoved ends Run on a node that is no longer a member.
	ErrRemoved = errors.New("this node was removed from its cluster; empty its data directory to join again")
)
