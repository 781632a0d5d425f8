package apijson

import (
	"encoding/json"
	"time"
)

const (
	// MaxImportBytes is what the records of one request may hold in all.
	MaxImportBytes = 32 << 20
	// MaxImportRecords keeps the time to apply one request short.
	MaxImportRecords = 1000
)

// FaktoryQueue is a queue to import.
type FaktoryQueue struct {
	Name   string `json:"name"`
	Paused bool   `json:"paused,omitempty"`
}

// FaktoryJob is a job to import.
type FaktoryJob struct {
	Job        json.RawMessage `json:"job"`
	Twins      int             `json:"twins,omitempty"` // equal jobs before it in the source
	Place      string          `json:"place"`
	At         time.Time       `json:"at,omitzero"` // when it is due, it died or its reservation ends
	WID        string          `json:"wid,omitempty"`
	ReservedAt time.Time       `json:"reserved_at,omitzero"`
}

// ZtickRule is a rule to import.
type ZtickRule struct {
	ID string `json:"id"`
	NewRule
}

// ZtickJob is a timed job to import.
type ZtickJob struct {
	ID string    `json:"id"`
	At time.Time `json:"at"`
}

// Imported is the answer to an import.
type Imported struct {
	Taken    int             `json:"taken"`
	Repeated int             `json:"repeated"`
	Refused  []RefusedRecord `json:"refused"`
}

// RefusedRecord says why a record was not taken. Jobs are counted on from the queues or rules.
type RefusedRecord struct {
	Index  int    `json:"index"`
	Reason string `json:"reason"`
}
