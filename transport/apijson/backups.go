package apijson

import "time"

// Backups is how automatic backups are going, as a node that is set to make them sees it.
type Backups struct {
	To           string    `json:"to"`
	EverySeconds float64   `json:"every_seconds"`
	Encrypted    bool      `json:"encrypted"`
	LastName     string    `json:"last_name,omitempty"`
	LastAt       time.Time `json:"last_at,omitzero"`
	LastBytes    int64     `json:"last_bytes,omitempty"`
	// Problem is why the latest attempt failed, or that none has been made for too long.
	Problem string `json:"problem,omitempty"`
}
