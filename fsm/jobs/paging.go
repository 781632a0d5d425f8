package jobs

import (
	"iter"
	"math"

	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// The listings here resume after a given item, which need not exist any more,
// so a reader who pages through changing state sees nothing twice.

// QueueCount returns the number of known queues.
func (s *State) QueueCount() int { return s.queues.Len() }

// QueuesIn lists a page of queues by name.
func (s *State) QueuesIn(page ordered.Page) iter.Seq[QueueInfo] {
	return func(yield func(QueueInfo) bool) {
		for name, q := range ordered.Names(s.queues, page) {
			if !yield(q.info(name)) {
				return
			}
		}
	}
}

// WorkersIn lists a page of registered workers by wid.
func (s *State) WorkersIn(page ordered.Page) iter.Seq[Worker] {
	return func(yield func(Worker) bool) {
		for _, w := range ordered.Names(s.workers, page) {
			if !w.silent && !yield(*w) {
				return
			}
		}
	}
}

// WaitingAfter lists the jobs behind one in a queue, blocked or not. The zero Key lists all.
func (s *State) WaitingAfter(name string, last Key) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		q, known := s.queues.Get(name)
		if !known {
			return
		}
		at := last.ID
		blockedBefore := func(id uint64) bool {
			for entry := range entriesAfter(q.blocked, at) {
				if entry.Key.ID > id {
					break
				}
				if !yield(entry) {
					return false
				}
			}
			at = id
			return true
		}
		for entry := range entriesAfter(q.jobs, last.ID) {
			if !blockedBefore(entry.Key.ID) || !yield(entry) {
				return
			}
		}
		blockedBefore(math.MaxUint64)
	}
}

func entriesAfter(jobs ordered.Map[uint64, waiting], last uint64) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		jobs.Ascend(last, func(id uint64, w waiting) bool { return id == last || yield(w.entry(id)) })
	}
}

// EntriesAfter lists the jobs of a set that come later than one, earliest first.
func (s *State) EntriesAfter(set Set, last Key) iter.Seq[Entry] {
	return beyond(s.sets[set], Entry{Key: last})
}

// EntriesBefore lists the jobs of a set that come earlier than one, latest first.
func (s *State) EntriesBefore(set Set, last Key) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		s.sets[set].Descend(Entry{Key: last}, func(e Entry) bool { return e.Key == last || yield(e) })
	}
}

// ReservationsAfter lists the reservations that expire after one, soonest first.
// With zero values it starts at the first.
func (s *State) ReservationsAfter(expires op.Elapsed, id uint64) iter.Seq[*Reservation] {
	return beyond(s.byExpiry, &Reservation{Expires: expires, Entry: Entry{Key: Key{ID: id}}})
}

func beyond[T any](tree ordered.Set[T], last T) iter.Seq[T] {
	return func(yield func(T) bool) {
		tree.Ascend(last, func(item T) bool { return !tree.Less(last, item) || yield(item) })
	}
}
