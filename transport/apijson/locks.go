package apijson

import "time"

// MaxLockWait is the longest that one request may wait for a lock.
const MaxLockWait = time.Hour

// Lock describes a key that has a holder.
type Lock struct {
	Key         string  `json:"key"`
	Ref         string  `json:"ref"`
	Kind        string  `json:"kind"`
	Limit       int64   `json:"limit"`
	HolderCount int64   `json:"holder_count"`
	WaiterCount int64   `json:"waiter_count"`
	Holders     []Claim `json:"holders"`
	Waiters     []Claim `json:"waiters"`
}

// Claim is a holder or a waiter, which has no fence and no remaining lease.
type Claim struct {
	Mode        string `json:"mode"`
	LeaseMS     int64  `json:"lease_ms"`
	Fence       uint64 `json:"fence,omitempty"`
	RemainingMS *int64 `json:"remaining_ms,omitempty"`
	Address     string `json:"address,omitempty"`
	Node        string `json:"node,omitempty"`

	// Only in mode job. A job has a worker, an address and a node once it is reserved.
	JID   string `json:"jid,omitempty"`
	Queue string `json:"queue,omitempty"`
	WID   string `json:"wid,omitempty"`
}

// Acquire is the request for a lock. Nil fields take their defaults.
type Acquire struct {
	LeaseMS *int64 `json:"lease_ms,omitempty"`
	WaitMS  int64  `json:"wait_ms,omitempty"`
	Mode    string `json:"mode,omitempty"`
	Limit   *int64 `json:"limit,omitempty"`
}

// Renewal is the request for a new lease.
type Renewal struct {
	Token   string `json:"token"`
	LeaseMS *int64 `json:"lease_ms,omitempty"`
}

// Release is the request to end a grant.
type Release struct {
	Token string `json:"token"`
}

// Grant is the answer to an Acquire or a Renewal, and the only one that holds a token.
type Grant struct {
	Token   string `json:"token"`
	Fence   uint64 `json:"fence"`
	LeaseMS int64  `json:"lease_ms"`
}
