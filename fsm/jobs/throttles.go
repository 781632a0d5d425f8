package jobs

import (
	"cmp"
	"errors"
	"iter"
	"math"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// ErrBadThrottle means that a [Throttle] has no queue, no limit, or a negative number.
var ErrBadThrottle = errors.New("a throttle needs a queue and a concurrency or worker limit above 0, and no negative number")

// Throttle limits how many jobs of a queue are out at once. Each reservation
// takes a slot, until it ends or Timeout passes.
type Throttle struct {
	Queue       string
	Concurrency int64         // slots in the whole cluster; 0 for no limit
	PerWorker   int64         // slots of each wid; 0 for no limit
	Timeout     time.Duration // 0 keeps a slot for as long as its reservation
}

// Fields implements [codec.Value].
func (t *Throttle) Fields(c *codec.Codec) {
	codec.String(c, &t.Queue)
	codec.Int(c, &t.Concurrency)
	codec.Int(c, &t.PerWorker)
	codec.Int(c, &t.Timeout)
}

// Check returns the error that [SetThrottle] would.
func (t *Throttle) Check() error {
	if t.Queue == "" || min(t.Concurrency, t.PerWorker, int64(t.Timeout)) < 0 || max(t.Concurrency, t.PerWorker) == 0 {
		return ErrBadThrottle
	}
	return nil
}

// SlotFreed announces that a worker may take one more job of a queue that has a limit for each worker.
type SlotFreed struct{ Queue, WID string }

// IsEvent implements [op.Event].
func (SlotFreed) IsEvent() {}

// ThrottleChanged announces that any worker may have more slots of a queue than it had.
// An empty Queue stands for all.
type ThrottleChanged struct{ Queue string }

// IsEvent implements [op.Event].
func (ThrottleChanged) IsEvent() {}

// slot is a reservation's share of a throttle.
type slot struct {
	id         uint64 // of the reservation
	queue, wid string
	expires    op.Elapsed
}

func (sl *slot) Fields(c *codec.Codec) {
	codec.Uint(c, &sl.id)
	codec.String(c, &sl.queue)
	codec.String(c, &sl.wid)
	codec.Int(c, &sl.expires)
}

// slots holds those of all throttles.
type slots struct {
	byID     ordered.Set[*slot]
	byExpiry ordered.Set[*slot]
	taken    tally // by queue, and by workerShare
}

func newSlots() slots {
	return slots{
		byID: ordered.NewSet(func(a, b *slot) bool { return a.id < b.id }),
		byExpiry: ordered.NewSet(func(a, b *slot) bool {
			return cmp.Or(cmp.Compare(a.expires, b.expires), cmp.Compare(a.id, b.id)) < 0
		}),
		taken: newTally(),
	}
}

func (s slots) clone() slots { return slots{s.byID.Clone(), s.byExpiry.Clone(), s.taken.clone()} }

func (s slots) count(sl *slot, change int64) {
	s.taken.add(sl.queue, change)
	s.taken.add(workerShare(sl.queue, sl.wid), change)
}

func (s slots) add(sl *slot) {
	s.byID.Set(sl)
	s.byExpiry.Set(sl)
	s.count(sl, 1)
}

func (s *State) takeSlot(tx *op.Tx, r *Reservation) {
	if s.throttles.Len() == 0 {
		return
	}
	t, throttled := s.throttles.Get(r.Queue)
	if !throttled {
		return
	}
	sl := &slot{id: r.Key.ID, queue: t.Queue, wid: r.WID, expires: op.Never}
	if t.Timeout > 0 {
		sl.expires = tx.Elapsed.Add(t.Timeout)
	}
	s.slots.add(sl)
}

func (s *State) freeSlot(tx *op.Tx, id uint64) {
	if s.slots.byID.Len() == 0 {
		return
	}
	sl, taken := s.slots.byID.Delete(&slot{id: id})
	if !taken {
		return
	}
	s.slots.byExpiry.Delete(sl)
	s.slots.count(sl, -1)
	if t, throttled := s.throttles.Get(sl.queue); throttled && t.PerWorker > 0 {
		tx.Announce(SlotFreed{Queue: sl.queue, WID: sl.wid})
	}
	s.wake(tx, sl.queue)
}

func (s *State) expireSlots(tx *op.Tx) {
	for range advanceLimit {
		first, ok := s.slots.byExpiry.Min()
		if !ok || first.expires > tx.Elapsed {
			return
		}
		s.freeSlot(tx, first.id)
	}
}

// unthrottled returns how many of a queue's waiting jobs its cluster-wide limit allows to start.
func (s *State) unthrottled(queue string, jobs int) int {
	if t, throttled := s.throttles.Get(queue); throttled && t.Concurrency > 0 {
		return int(min(int64(jobs), max(0, t.Concurrency-s.slots.taken.get(queue))))
	}
	return jobs
}

// NoWorkerLimit is what [State.SlotsLeft] returns for a queue with no limit for each worker.
const NoWorkerLimit = math.MaxInt64

// SlotsLeft returns how many more jobs of a queue its limit for each worker allows one worker.
func (s *State) SlotsLeft(queue, wid string) int64 {
	if t, throttled := s.throttles.Get(queue); throttled && t.PerWorker > 0 {
		return max(0, t.PerWorker-s.slots.taken.get(workerShare(queue, wid)))
	}
	return NoWorkerLimit
}

// Admits reports whether a queue's throttle, if it has one, has a slot for a worker.
func (s *State) Admits(queue, wid string) bool {
	return s.throttles.Len() == 0 || s.unthrottled(queue, 1) > 0 && s.SlotsLeft(queue, wid) > 0
}

// SetThrottle makes or replaces the throttle of a queue, which need not be known.
// Jobs that are already out count against a new one.
type SetThrottle struct{ Throttle }

// Apply implements [op.Op].
func (st *SetThrottle) Apply(s *State, tx *op.Tx) (op.None, error) {
	if err := st.Check(); err != nil {
		return op.None{}, err
	}
	t := st.Throttle
	_, replaced := s.throttles.Set(t.Queue, &t)
	if !replaced {
		for r := range s.reservedFrom(t.Queue) {
			s.takeSlot(tx, r)
		}
	}
	tx.Announce(ThrottleChanged{t.Queue})
	s.wake(tx, t.Queue)
	return op.None{}, nil
}

// RemoveThrottle ends the throttle of a queue. Its result is whether there was one.
type RemoveThrottle struct{ Queue string }

// Fields implements [codec.Value].
func (rt *RemoveThrottle) Fields(c *codec.Codec) { codec.String(c, &rt.Queue) }

// Apply implements [op.Op].
func (rt *RemoveThrottle) Apply(s *State, tx *op.Tx) (bool, error) {
	_, removed := s.throttles.Delete(rt.Queue)
	if !removed {
		return false, nil
	}
	for r := range s.reservedFrom(rt.Queue) {
		s.freeSlot(tx, r.Key.ID)
	}
	tx.Announce(ThrottleChanged{rt.Queue})
	return true, nil
}

// ThrottleInfo describes a throttle.
type ThrottleInfo struct {
	Throttle
	Taken int64 // slots
}

// Throttle looks up the throttle of a queue.
func (s *State) Throttle(queue string) (ThrottleInfo, bool) {
	t, throttled := s.throttles.Get(queue)
	if !throttled {
		return ThrottleInfo{}, false
	}
	return ThrottleInfo{*t, s.slots.taken.get(queue)}, true
}

// ThrottleCount returns the number of throttles.
func (s *State) ThrottleCount() int { return s.throttles.Len() }

// Throttles lists a page of throttles by queue.
func (s *State) Throttles(page ordered.Page) iter.Seq[ThrottleInfo] {
	return func(yield func(ThrottleInfo) bool) {
		for queue, t := range ordered.Names(s.throttles, page) {
			if !yield(ThrottleInfo{*t, s.slots.taken.get(queue)}) {
				return
			}
		}
	}
}
