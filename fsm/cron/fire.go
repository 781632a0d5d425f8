package cron

import (
	"cmp"
	"fmt"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// Fire runs the occurrences of an entry that are due, and sets its next.
type Fire struct {
	// Name, Revision and From, which was its Next.At, are the entry as the sender saw it.
	Name     string
	Revision uint64
	From     op.Wall
	// AsOf is the time by which the sender judged what is due and what is missed.
	AsOf op.Wall

	Runs    []op.Wall
	Skipped uint64
	Next    Occurrence
}

// Fields implements [codec.Value].
func (f *Fire) Fields(c *codec.Codec) {
	codec.String(c, &f.Name)
	codec.Uint(c, &f.Revision)
	codec.Int(c, &f.From)
	codec.Int(c, &f.AsOf)
	codec.Slice(c, &f.Runs, codec.Int[op.Wall])
	codec.Uint(c, &f.Skipped)
	f.Next.Fields(c)
}

// Apply implements [op.Op]. Its result is the entry as it has become. An entry
// that has no Since gets one, though the error is [ErrStale].
func (f *Fire) Apply(s *State, tx *op.Tx) (Entry, error) {
	entry, found := s.Entry(f.Name)
	switch {
	case !found || entry.Paused || entry.Revision != f.Revision || entry.Next.At != f.From || !f.movesOn(tx):
		return Entry{}, ErrStale
	case !tx.WallAgreed || f.AsOf > tx.Wall:
		return Entry{}, ErrEarly
	case entry.Since == 0 && entry.Next.At == 0:
		// The entry was set while the cluster had no agreed time, so the sender planned from its
		// own clock. Record the agreed time as the start, and have it plan again.
		entry.Since, entry.Revision = tx.Wall, tx.Index
		s.put(entry)
		return Entry{}, ErrStale
	}
	if tx.Level >= op.ResilienceLevel {
		return f.startRuns(s, tx, entry), nil
	}
	for _, at := range f.Runs {
		entry.Last, entry.Note = at, ""
		if err := s.run(tx, &entry.Spec, at); err != nil {
			entry.Refused, entry.Note = entry.Refused+1, err.Error()
		} else {
			entry.Runs++
		}
	}
	entry.Next, entry.Skipped = f.Next, entry.Skipped+f.Skipped
	s.put(entry)
	return entry, nil
}

// startRuns is the rest of Apply from the level at which runs are recorded.
func (f *Fire) startRuns(s *State, tx *op.Tx, entry Entry) Entry {
	entry.Next = f.Next
	if f.Skipped > 0 {
		s.skip(entry, Queued{At: cmp.Or(f.From, tx.Wall)}, f.Skipped, fmt.Sprintf("%d missed, from this one on, while the cluster could not run them", f.Skipped))
	} else {
		s.put(entry)
	}
	for _, at := range f.Runs {
		s.occur(tx, f.Name, Queued{At: at})
	}
	entry, _ = s.Entry(f.Name)
	return entry
}

// movesOn reports whether the entry would change, so that a copy of this Fire no longer matches it.
// The next occurrence may move closer only in a correction: one that runs nothing, and plans for the future.
func (f *Fire) movesOn(tx *op.Tx) bool {
	corrects := tx.Level >= op.ResilienceLevel && len(f.Runs) == 0 && f.AsOf < f.Next.At && f.Next.At < f.From
	return f.Next.At > f.From || corrects
}

func (s *State) run(tx *op.Tx, spec *Spec, at op.Wall) error {
	if spec.Rule != "" {
		return s.schedule.FireRule(tx, spec.Rule, spec.RunID(at), at)
	}
	return s.push(tx, spec, spec.RunID(at))
}

func (s *State) push(tx *op.Tx, spec *Spec, jid string) error {
	job := spec.Job.Unpack()
	job.JID, job.Created = jid, tx.Wall
	return s.jobs.Add(tx, job.Pack())
}
