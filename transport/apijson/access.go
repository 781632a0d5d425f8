package apijson

import (
	"time"

	"trivet/fsm/access"
)

// Identity says who made a request, and what they may do.
type Identity struct {
	Name string      `json:"name"`
	Role access.Role `json:"role"`
	May  []string    `json:"may"` // routes, such as "POST /v1/jobs"
}

// NewToken is the request for a named token.
type NewToken struct {
	Name        string      `json:"name"`
	Role        access.Role `json:"role"`
	ExpiresInMS int64       `json:"expires_in_ms,omitempty"` // 0 for never
}

// Token describes a named token.
type Token struct {
	Name      string      `json:"name"`
	Ref       string      `json:"ref"`
	Role      access.Role `json:"role"`
	CreatedAt time.Time   `json:"created_at"`
	ExpiresAt time.Time   `json:"expires_at,omitzero"`
	Secret    string      `json:"secret,omitempty"` // only in the answer to a NewToken
}

// AuditRecord is one administrative change.
type AuditRecord struct {
	ID      uint64    `json:"id"`
	At      time.Time `json:"at"`
	Actor   string    `json:"actor"`
	Address string    `json:"address"`
	Action  string    `json:"action"`
	Target  string    `json:"target"`
}
