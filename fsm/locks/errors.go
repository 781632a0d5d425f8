package locks

import "errors"

var (
	// ErrInvalid means that a command's fields make no sense together.
	ErrInvalid = errors.New("invalid lock request")
	// ErrBusy means that the key could not be had without waiting.
	ErrBusy = errors.New("lock is held")
	// ErrNotHeld means that no grant of the key has that token or fence.
	ErrNotHeld = errors.New("no such grant")
	// ErrLeaseExpired means that the grant was made, and has ended.
	ErrLeaseExpired = errors.New("lease expired")
	// ErrTypeMismatch means that one of the key and the request is read-write and the other is not.
	ErrTypeMismatch = errors.New("key is another kind of lock")
	// ErrLimitMismatch means that the key admits another number of holders.
	ErrLimitMismatch = errors.New("key has another limit")
	// ErrTooManyLocks means that there is no room for a new key.
	ErrTooManyLocks = errors.New("too many locks")
	// ErrTooManyWaiters means that the key's queue is full.
	ErrTooManyWaiters = errors.New("too many waiters")
	// ErrAlreadyEnqueued means that the connection has a live entry for the key.
	ErrAlreadyEnqueued = errors.New("already enqueued")
	// ErrNotEnqueued means that the connection has no entry for the key.
	ErrNotEnqueued = errors.New("not enqueued")
)
