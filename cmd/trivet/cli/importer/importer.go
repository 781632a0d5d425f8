// Package importer copies the data of a Faktory or a ztick into a cluster, through its HTTP API.
//
// It never changes the source. It sends records in order, one batch at a time,
// and the cluster remembers each that it took. So any request, and any import,
// may be repeated. A record is counted in the report or named there as refused.
package importer

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"trivet/cmd/trivet/cli/apiclient"
	"trivet/transport/apijson"
)

const (
	// batchBytes keeps a batch from holding up the cluster's other commands. A larger record goes alone.
	batchBytes = 512 << 10
	// A batch gets this many tries, which outlasts an election.
	tries      = 4
	retryPause = 500 * time.Millisecond
)

// Target is where records go.
type Target struct {
	Client   *apiclient.Client
	DryRun   bool // the cluster judges each record and stores none
	Progress func(kind string, done, total int)
}

// Report says what an import did, as far as it got.
type Report struct {
	DryRun  bool      `json:"dry_run"`
	Tallies []Tally   `json:"records"`
	Refused []Refusal `json:"refused"`
	Notes   []string  `json:"notes"`
}

// Tally counts the records of one kind.
type Tally struct {
	Kind     string `json:"kind"`
	Found    int    `json:"found"`
	Taken    int    `json:"taken"`
	Repeated int    `json:"repeated"` // the cluster had them from an earlier import
	Refused  int    `json:"refused"`
}

// Refusal names a record that was not taken.
type Refusal struct {
	Record string `json:"record"`
	Reason string `json:"reason"`
}

// upload is an import under way.
type upload struct {
	Target
	path string
	Report
}

func (t Target) begin(path string) *upload {
	return &upload{Target: t, path: path, Report: Report{DryRun: t.DryRun, Tallies: []Tally{}, Refused: []Refusal{}, Notes: []string{}}}
}

func (u *upload) note(format string, args ...any) {
	u.Notes = append(u.Notes, fmt.Sprintf(format, args...))
}

// section is the records of one kind.
type section[T any] struct {
	kind  string
	field string // of the request
	count int
	// record returns what to call record i, and its form in a request or why it has none. It is called in order.
	record func(i int) (name string, record T, err error)
}

type batch struct {
	names   []string
	records []json.RawMessage
	bytes   int
}

func send[T any](ctx context.Context, u *upload, s section[T]) error {
	u.Tallies = append(u.Tallies, Tally{Kind: s.kind, Found: s.count})
	var next batch
	for i := range s.count {
		name, record, err := s.record(i)
		var encoded []byte
		if err == nil {
			encoded, err = json.Marshal(record)
		}
		if err == nil && len(encoded) > apijson.MaxImportBytes {
			err = fmt.Errorf("it has %d bytes, and the limit is %d", len(encoded), apijson.MaxImportBytes)
		}
		if err != nil {
			u.refuse(name, err.Error())
			continue
		}
		if len(next.records) == apijson.MaxImportRecords || len(next.records) > 0 && next.bytes+len(encoded) > batchBytes {
			if err := u.post(ctx, s.field, next); err != nil {
				return err
			}
			next = batch{}
		}
		next = batch{append(next.names, name), append(next.records, encoded), next.bytes + len(encoded)}
	}
	if len(next.records) == 0 {
		return nil
	}
	return u.post(ctx, s.field, next)
}

func (u *upload) tally() *Tally { return &u.Tallies[len(u.Tallies)-1] }

func (u *upload) refuse(name, reason string) {
	u.tally().Refused++
	u.Refused = append(u.Refused, Refusal{name, reason})
}

func (u *upload) post(ctx context.Context, field string, b batch) error {
	var answer apijson.Imported
	for try := 1; ; try++ {
		err := u.Client.Call(ctx, http.MethodPost, u.path, map[string]any{"dry_run": u.Target.DryRun, field: b.records}, &answer)
		if err == nil {
			break
		}
		if try == tries || !errors.Is(err, apiclient.ErrUnavailable) {
			return err
		}
		time.Sleep(retryPause)
	}
	if answered := answer.Taken + answer.Repeated + len(answer.Refused); answered != len(b.records) {
		return fmt.Errorf("the node answered for %d of %d records", answered, len(b.records))
	}
	for _, refused := range answer.Refused {
		if refused.Index < 0 || refused.Index >= len(b.names) {
			return fmt.Errorf("the node refused record %d of %d", refused.Index, len(b.records))
		}
		u.refuse(b.names[refused.Index], refused.Reason)
	}
	t := u.tally()
	t.Taken, t.Repeated = t.Taken+answer.Taken, t.Repeated+answer.Repeated
	u.Progress(t.Kind, t.Taken+t.Repeated+t.Refused, t.Found)
	return nil
}
