// Package fsmtest drives a state machine through real entries, with clocks that
// a test moves by hand. Every entry also goes to a twin that was just restored
// from a snapshot, so any test that uses it also checks what its state saves.
package fsmtest

import (
	"bytes"
	"encoding/binary"
	"reflect"
	"time"

	"trivet/fsm"
	"trivet/fsm/op"
)

// T is the part of testing.T and rapid.T that a Replica needs.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
}

// Replica is a machine fed by one node, whose connections are numbered from 1.
type Replica struct {
	*fsm.Machine
	// Stamp goes on the next entry.
	Stamp fsm.Stamp
	// SkipTwin turns the snapshot check off, for tests with much data.
	SkipTwin bool

	t          T
	origin     fsm.Origin
	seq        uint64
	deliveries []op.Delivery
}

// New returns an empty replica at the highest feature level, on 1 January 2030.
func New(t T) *Replica {
	r := &Replica{Machine: fsm.New(), t: t, origin: fsm.Origin{Node: 1, Boot: 1}}
	r.Stamp = fsm.Stamp{Term: 1, WallAgreed: true}
	r.Stamp.Wall = op.WallOf(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC))
	r.Send(0, &fsm.RaiseLevel{To: op.MaxLevel})
	return r
}

// Do applies one command from connection conn, or from none if that is 0.
func Do[S, R any](r *Replica, conn uint64, command op.Op[S, R]) (R, error) {
	r.t.Helper()
	result := r.Send(conn, command)
	value, _ := result.Value.(R)
	return value, result.Err
}

// Must is Do for a command that has to succeed.
func Must[S, R any](r *Replica, conn uint64, command op.Op[S, R]) R {
	r.t.Helper()
	value, err := Do(r, conn, command)
	if err != nil {
		r.t.Fatalf("%T%+v: %v", command, command, err)
	}
	return value
}

// Wait moves both clocks on and applies an empty entry.
func (r *Replica) Wait(d time.Duration) {
	r.t.Helper()
	r.Stamp.Wall, r.Stamp.Elapsed = r.Stamp.Wall.Add(d), r.Stamp.Elapsed.Add(d)
	r.apply(nil)
}

// Restart begins the node's next incarnation, which ends the last one.
func (r *Replica) Restart() {
	r.t.Helper()
	r.origin.Boot, r.seq = r.origin.Boot+1, 0
	r.Send(0, &fsm.Introduce{Node: r.origin.Node})
}

// Deliveries returns the events since the last call.
func (r *Replica) Deliveries() []op.Delivery {
	deliveries := r.deliveries
	r.deliveries = nil
	return deliveries
}

// Send is Do for a command whose type is not known.
func (r *Replica) Send(conn uint64, command op.Command) fsm.Result {
	r.t.Helper()
	r.seq++
	batch := fsm.EncodeBatch(r.origin, r.seq, []fsm.Call{fsm.EncodeCall(conn, command)})
	return r.apply([]fsm.Batch{batch}).Receipts[0].Results[0]
}

func (r *Replica) apply(batches []fsm.Batch) fsm.Outcome {
	r.t.Helper()
	index := r.Index() + 1
	binary.BigEndian.PutUint64(r.Stamp.Seed[:], index)
	entry := fsm.EncodeEntry(r.Stamp, batches)
	before := r.Clone()
	outcome, err := r.Apply(index, r.Stamp.Term, entry)
	if err != nil {
		r.t.Fatalf("apply: %v", err)
	}
	r.deliveries = append(r.deliveries, outcome.Deliveries...)
	if r.SkipTwin {
		return outcome
	}

	// Saving the clone only now also shows that the entry left it alone.
	twin := Reload(r.t, before)
	twinOutcome, err := twin.Apply(index, r.Stamp.Term, entry)
	switch {
	case err != nil:
		r.t.Fatalf("apply after a restore: %v", err)
	case !reflect.DeepEqual(outcome, twinOutcome):
		r.t.Fatalf("entry %d gave\n%+v\nbut after a restore\n%+v", index, outcome, twinOutcome)
	case twin.Digest() != r.Digest() || twin.Next() != r.Next():
		r.t.Fatalf("entry %d leaves a restored replica in another state", index)
	}
	return outcome
}

// Reload returns what a snapshot of m restores to.
func Reload(t T, m *fsm.Machine) *fsm.Machine {
	t.Helper()
	var snapshot bytes.Buffer
	if err := m.Save(&snapshot); err != nil {
		t.Fatalf("save: %v", err)
	}
	loaded, err := fsm.Load(&snapshot)
	if err != nil {
		t.Fatalf("load: %v", err)
	}
	return loaded
}
