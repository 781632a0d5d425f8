package cluster

import (
	"errors"

	"trivet/cluster/membership"
	"trivet/cluster/outbox"
)

var (
	// ErrUnavailable means that no leader was reached in time. The command has
	// not taken effect and never will, so trying again is safe.
	ErrUnavailable = outbox.ErrUnavailable
	// ErrOutcomeUnknown means that the command may have taken effect, or may
	// yet, for at most Config.CommitWait longer.
	ErrOutcomeUnknown = outbox.ErrOutcomeUnknown
	// ErrMemoryBudget refuses a command that would add data.
	ErrMemoryBudget = errors.New("memory budget exceeded")
	// ErrDiskSpace refuses a command that would add data.
	ErrDiskSpace = errors.New("short of disk space")
	// ErrTooLarge refuses a command that no entry could hold.
	ErrTooLarge = errors.New("command too large")
	// ErrNoSuchMember means that no member has the given name or ID.
	ErrNoSuchMember = membership.ErrNoSuchMember
	// ErrRefused means that the leader declined a change of membership or leadership.
	ErrRefused = membership.ErrRefused
	// ErrRemoved ends Run on a node that is no longer a member.
	ErrRemoved = membership.ErrRemoved
)
