package access

import (
	"iter"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

const (
	// MaxRecords is how many of the latest records the audit log keeps.
	MaxRecords = 10_000
	// maxFieldBytes is where each text of a record is cut.
	maxFieldBytes = 256
)

// Note says who is making a change. It usually travels with the command that makes the change.
// It is also a command of its own, for a change that has none to travel with.
type Note struct {
	Actor   string // a token's name, or else the way in
	Address string
	Action  string
	Target  string
}

// Fields implements [codec.Value].
func (n *Note) Fields(c *codec.Codec) {
	codec.String(c, &n.Actor)
	codec.String(c, &n.Address)
	codec.String(c, &n.Action)
	codec.String(c, &n.Target)
}

// Apply implements [op.Op].
func (n *Note) Apply(s *State, tx *op.Tx) (op.None, error) {
	record := &Record{ID: 1, Index: tx.Index, At: tx.Wall, Note: Note{clip(n.Actor), clip(n.Address), clip(n.Action), clip(n.Target)}}
	if last, found := s.audit.GetAt(s.audit.Len() - 1); found {
		record.ID = last.ID + 1
	}
	s.audit.Set(record)
	if s.audit.Len() > MaxRecords {
		s.audit.PopMin()
	}
	tx.Announce(Recorded{})
	return op.None{}, nil
}

// clip cuts a text to maxFieldBytes. A cut text is a copy, so the long original can be freed.
func clip(text string) string {
	const ellipsis = "..."
	if len(text) <= maxFieldBytes {
		return text
	}
	return text[:maxFieldBytes-len(ellipsis)] + ellipsis
}

// Recorded announces a new record.
type Recorded struct{}

// IsEvent implements [op.Event].
func (Recorded) IsEvent() {}

// Record is one change in the audit log.
type Record struct {
	ID    uint64 // counts from 1, without gaps
	Index uint64 // of the entry that made it
	At    op.Wall
	Note
}

// Fields implements [codec.Value].
func (r *Record) Fields(c *codec.Codec) {
	codec.Uint(c, &r.ID)
	codec.Uint(c, &r.Index)
	codec.Int(c, &r.At)
	r.Note.Fields(c)
}

// RecordCount returns the number of records that are kept.
func (s *State) RecordCount() int { return s.audit.Len() }

// Records yields the records from the given id back, newest first. They must not be modified.
func (s *State) Records(from uint64) iter.Seq[*Record] {
	return func(yield func(*Record) bool) { s.audit.Descend(&Record{ID: from}, yield) }
}
