package jobs

import (
	"errors"
	"iter"
	"sort"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

const (
	// endedOverhead is what a record of history counts for beyond its job. Outcomes depend on it, so it never changes.
	endedOverhead = 96
	// ageSlices is how many times in its maximum age history is trimmed, at most. One
	// deadline for each record would make an idle cluster repeat last week's writes.
	ageSlices = 100
	// trimLimit is the most records that one entry drops, which takes a few milliseconds.
	trimLimit = 1 << 16
)

// ErrBadHistoryLimits means that a limit is negative.
var ErrBadHistoryLimits = errors.New("no limit of history may be negative")

// HistoryLimits bound the history of ended jobs. A limit of 0 keeps none.
type HistoryLimits struct {
	Jobs     int64
	Bytes    int64
	Age      time.Duration
	KeepArgs bool // keep args and custom; off by default, since Faktory's users expect an ACK to purge them
}

// DefaultHistoryLimits hold until [SetHistoryLimits]. Outcomes depend on them, so they never change.
var DefaultHistoryLimits = HistoryLimits{Jobs: 100_000, Bytes: 32 << 20, Age: 7 * 24 * time.Hour}

// Fields implements [codec.Value].
func (l *HistoryLimits) Fields(c *codec.Codec) {
	codec.Int(c, &l.Jobs)
	codec.Int(c, &l.Bytes)
	codec.Int(c, &l.Age)
	codec.Bool(c, &l.KeepArgs)
}

func (l HistoryLimits) keepAny() bool { return min(l.Jobs, l.Bytes, int64(l.Age)) > 0 }

// Ended is a job in the history. Its Key has the time of its end. Its Args are empty unless they were kept.
type Ended struct {
	Entry
	How Ending
}

// Fields implements [codec.Value].
func (e *Ended) Fields(c *codec.Codec) {
	e.Entry.Fields(c)
	codec.Uint(c, &e.How)
	if e.How >= endingCount {
		c.Fail()
	}
}

// history holds the latest jobs to have ended, from [op.ResilienceLevel] on. Dead jobs are not in it while they are in the dead set.
type history struct {
	ended ordered.Map[uint64, Ended] // by the ID in their key, so oldest first
	bytes int64
}

func newHistory() history { return history{ended: ordered.NewMap[uint64, Ended]()} }

func (h *history) add(e Ended) {
	h.ended.Load(e.Key.ID, e)
	h.bytes += int64(len(e.Job)) + endedOverhead
}

func (h *history) dropOldest() {
	_, e, _ := h.ended.PopMin()
	h.bytes -= int64(len(e.Job)) + endedOverhead
}

func (s *State) keepsHistory(tx *op.Tx) bool {
	return tx.Level >= op.ResilienceLevel && s.historyLimits.keepAny()
}

func (s *State) historyTooLarge() bool {
	return int64(s.history.ended.Len()) > s.historyLimits.Jobs || s.history.bytes > s.historyLimits.Bytes
}

// archive adds a job that has ended to the history.
func (s *State) archive(tx *op.Tx, entry Entry, o *Options, how Ending, last *try) {
	if !s.keepsHistory(tx) {
		return
	}
	job := entry.Job.Unpack()
	job.remember(tx, last)
	if !s.historyLimits.KeepArgs || int64(len(entry.Job)) > s.historyLimits.Bytes/2 {
		job.purge(o)
	}
	s.lastEnded++
	entry.Key, entry.Job = Key{At: tx.LatestWall(), ID: s.lastEnded}, job.Pack()
	s.history.add(Ended{entry, how})
	tx.Spend(len(entry.Job) / bytesPerStep)
	for range 4 { // usually one is enough, and trimHistory does what is left
		if s.historyTooLarge() {
			s.history.dropOldest()
		}
	}
}

// purge drops what a job's producer put in it, except for what listings name it by.
func (j *Job) purge(o *Options) {
	wrapped := j.rawWrapped()
	j.Args, j.Custom, j.Extras = "", "", ""
	if wrapped != "" {
		j.Custom = `{"wrapped":` + wrapped + `}`
	}
	if o != nil {
		j.SetOptions(Options{Batch: o.Batch})
	}
}

// nextHistoryTrim returns when the oldest record is to go for its age.
func (s *State) nextHistoryTrim() op.Wall {
	_, oldest, found := s.history.ended.Min()
	if !found {
		return op.Never
	}
	return oldest.Key.At.Add(s.historyLimits.Age).Add(s.historyLimits.Age / ageSlices)
}

func (s *State) trimHistory(tx *op.Tx) {
	for range trimLimit {
		_, oldest, found := s.history.ended.Min()
		tooOld := tx.WallAgreed && oldest.Key.At.Add(s.historyLimits.Age) <= tx.Wall
		if !found || !tooOld && !s.historyTooLarge() {
			return
		}
		s.history.dropOldest()
	}
}

// SetHistoryLimits replaces the limits, also for the records that there are. Arguments that were kept stay.
type SetHistoryLimits struct{ HistoryLimits }

// Apply implements [op.Op].
func (sl *SetHistoryLimits) Apply(s *State, _ *op.Tx) (op.None, error) {
	if min(sl.Jobs, sl.Bytes, int64(sl.Age)) < 0 {
		return op.None{}, ErrBadHistoryLimits
	}
	s.historyLimits = sl.HistoryLimits
	if !sl.keepAny() {
		s.history = newHistory()
	}
	return op.None{}, nil
}

// ClearHistory deletes the history of ended jobs. Its result is how many it deleted.
type ClearHistory struct {
	OlderHalf bool // delete only the older half, and at most trimLimit records
}

// Fields implements [codec.Value].
func (ch *ClearHistory) Fields(c *codec.Codec) { codec.Bool(c, &ch.OlderHalf) }

// Apply implements [op.Op].
func (ch *ClearHistory) Apply(s *State, _ *op.Tx) (int, error) {
	size := s.HistorySize()
	if !ch.OlderHalf {
		s.history = newHistory()
		return size, nil
	}
	count := min((size+1)/2, trimLimit)
	for range count {
		s.history.dropOldest()
	}
	return count, nil
}

// HistoryLimits returns the limits in force.
func (s *State) HistoryLimits() HistoryLimits { return s.historyLimits }

// HistorySize returns the number of ended jobs that are remembered.
func (s *State) HistorySize() int { return s.history.ended.Len() }

// HistoryBytes returns about how much memory they take.
func (s *State) HistoryBytes() int64 { return s.history.bytes }

// FindEnded looks up a job in the history.
func (s *State) FindEnded(key Key) (Ended, bool) {
	e, found := s.history.ended.Get(key.ID)
	return e, found && e.Key == key
}

// EndedAfter lists the jobs that ended after one, oldest first. The zero Key lists all.
func (s *State) EndedAfter(last Key) iter.Seq[Ended] {
	return func(yield func(Ended) bool) {
		s.history.ended.Ascend(last.ID, func(id uint64, e Ended) bool { return id == last.ID || yield(e) })
	}
}

// EndedBefore lists the jobs that ended before one, latest first. The zero Key lists all.
func (s *State) EndedBefore(last Key) iter.Seq[Ended] {
	return func(yield func(Ended) bool) {
		end := s.HistorySize()
		if last.ID != 0 {
			end = countBelow(s.history.ended, last.ID)
		}
		for position := end - 1; position >= 0; position-- {
			if _, e, _ := s.history.ended.GetAt(position); !yield(e) {
				return
			}
		}
	}
}

// countBelow returns how many keys of a map are below one.
func countBelow[V any](m ordered.Map[uint64, V], limit uint64) int {
	return sort.Search(m.Len(), func(position int) bool {
		key, _, _ := m.GetAt(position)
		return key >= limit
	})
}
