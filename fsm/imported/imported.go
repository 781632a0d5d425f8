// Package imported remembers which records of another system have been taken in.
//
// A mark outlives its record, so an import that is run again skips even the jobs
// that have since been done or deleted. Marks go only when they are told to.
package imported

import (
	"crypto/sha256"
	"encoding/binary"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// Outcome is what an import does with one record.
type Outcome uint8

// The outcomes.
const (
	Taken    Outcome = iota
	Repeated         // an earlier import took it
	Conflict         // a client has since stored something else under its name, which stays
)

// Mark stands for one record. It holds no pointer, so the collector skips a tree of them.
type Mark struct{ high, low uint64 }

// MarkOf returns the mark of the record that the parts identify. Stored marks
// depend on this function, so it never changes.
func MarkOf(parts ...string) Mark {
	var text []byte
	for _, part := range parts {
		text = append(binary.AppendUvarint(text, uint64(len(part))), part...)
	}
	sum := sha256.Sum256(text)
	return Mark{binary.BigEndian.Uint64(sum[:8]), binary.BigEndian.Uint64(sum[8:16])}
}

// Fields implements [codec.Value].
func (m *Mark) Fields(c *codec.Codec) {
	codec.Uint(c, &m.high)
	codec.Uint(c, &m.low)
}

// Marks is a set of marks.
type Marks struct{ set ordered.Set[Mark] }

// NewMarks returns an empty set.
func NewMarks() Marks {
	return Marks{ordered.NewSet(func(a, b Mark) bool { return a.high < b.high || a.high == b.high && a.low < b.low })}
}

// Clone returns a copy that changes to m leave alone.
func (m Marks) Clone() Marks { return Marks{m.set.Clone()} }

// Len returns the number of marks.
func (m Marks) Len() int { return m.set.Len() }

// Has reports whether mark is in the set.
func (m Marks) Has(mark Mark) bool {
	_, found := m.set.Get(mark)
	return found
}

// Add puts mark in the set, and says whether its record is new.
func (m Marks) Add(mark Mark) Outcome {
	_, found := m.set.Set(mark)
	if found {
		return Repeated
	}
	return Taken
}

// Forget empties the set and returns how many marks it held.
func (m Marks) Forget() int {
	count := m.set.Len()
	m.set.Clear()
	return count
}

// Save writes each mark as a snapshot record of the given kind.
func (m Marks) Save(put op.SaveFunc, kind uint8) {
	var mark Mark // shared by all, which saves an allocation each
	for mark = range m.set.All() {
		put(kind, &mark)
	}
}

// Load reads a record that Save wrote.
func (m Marks) Load(record []byte) error {
	var mark Mark
	if err := codec.Decode(record, &mark); err != nil {
		return err
	}
	m.set.Load(mark)
	return nil
}
