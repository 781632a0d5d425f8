package jobs

import (
	"iter"
	"strings"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// MaxQueueBytes limits the name of a queue.
const MaxQueueBytes = 1024

// ValidQueue reports whether clients may give a queue this name. Commands do not check it.
func ValidQueue(name string) bool {
	forbidden := func(r rune) bool {
		allowed := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' || r == '.' || r == '_' || r == '-'
		return !allowed
	}
	return name != "" && len(name) <= MaxQueueBytes && !strings.ContainsFunc(name, forbidden)
}

// Ready announces that a queue has more jobs to hand out than it had.
type Ready struct{ Queue string }

// IsEvent implements [op.Event].
func (Ready) IsEvent() {}

// queue holds the jobs that wait for a worker. Get it with GetMut before changing it:
// that makes a copy if a clone of the state still shares it.
type queue struct {
	name   string
	paused bool
	jobs   ordered.Map[uint64, waiting] // by ID, so oldest first
	ready  op.Event                     // made once, to save each push an allocation

	blocked ordered.Map[uint64, waiting] // the jobs that wait for a lock, which are not in jobs
	lines   ordered.Set[*linePlace]      // every job that needs a lock, blocked or not
}

type waiting struct {
	job        Packed
	enqueuedAt op.Wall
}

func (w waiting) entry(id uint64) Entry {
	return Entry{Key: Key{ID: id}, EnqueuedAt: w.enqueuedAt, Job: w.job}
}

func waitingPile(jobs ordered.Map[uint64, waiting]) pile[Entry] {
	return mapPile[uint64, waiting, Entry]{jobs, func(id uint64, w waiting) Entry { return w.entry(id) }}
}

// IsoCopy is called by the tree of queues when it copies a shared node.
func (q *queue) IsoCopy() *queue {
	c := *q
	c.jobs, c.blocked, c.lines = c.jobs.Clone(), c.blocked.Clone(), c.lines.Clone()
	return &c
}

func (q *queue) available() int {
	if q == nil || q.paused {
		return 0
	}
	return q.jobs.Len()
}

func (q *queue) find(id uint64) (waiting, bool) {
	if w, found := q.jobs.Get(id); found {
		return w, true
	}
	return q.blocked.Get(id)
}

// announce emits [Ready] if the queue has a job to give. Jobs that join it one after another share one event.
func (q *queue) announce(tx *op.Tx) {
	last := len(tx.Deliveries) - 1
	if q.available() > 0 && (last < 0 || tx.Deliveries[last].Event != q.ready) {
		tx.Announce(q.ready)
	}
}

// wake announces a queue whose jobs may no longer be held back.
func (s *State) wake(tx *op.Tx, name string) {
	q, _ := s.queues.Get(name)
	q.announce(tx)
}

// openQueue returns the named queue for changing, and makes it if need be.
func (s *State) openQueue(name string) *queue {
	q, known := s.queues.GetMut(name)
	if !known {
		name = strings.Clone(name) // name is a part of some job, which it would keep in memory
		q = &queue{
			name: name, jobs: ordered.NewMap[uint64, waiting](), ready: Ready{Queue: name},
			blocked: ordered.NewMap[uint64, waiting](), lines: ordered.NewSet(aheadInLine),
		}
		s.queues.Set(name, q)
	}
	return q
}

// QueueChange is what [ChangeQueues] does.
type QueueChange uint8

// The changes to a queue.
const (
	Pause  QueueChange = iota // hand out none of its jobs
	Resume                    // end the pause
	Remove                    // delete its waiting jobs, its name and its pause
)

// ChangeQueues acts on the named queues, or on all. Its result is how many of them were known.
type ChangeQueues struct {
	Change QueueChange
	Names  []string
	All    bool
}

// Fields implements [codec.Value].
func (cq *ChangeQueues) Fields(c *codec.Codec) {
	codec.Uint(c, &cq.Change)
	codec.Slice(c, &cq.Names, codec.String)
	codec.Bool(c, &cq.All)
}

// Apply implements [op.Op].
func (cq *ChangeQueues) Apply(s *State, tx *op.Tx) (int, error) {
	if cq.Change > Remove {
		return 0, ErrBadChoice
	}
	names, changed := cq.Names, 0
	if cq.All {
		names = s.queues.Keys()
	}
	for _, name := range names {
		q, known := s.queues.GetMut(name)
		if !known {
			continue
		}
		changed++
		if cq.Change == Remove {
			s.queues.Delete(name)
			if p := s.orderedPolicy(name); p != nil {
				p.order.dropMembers()
			}
			s.deleteAll(tx, waitingPile(q.jobs))
			s.deleteAll(tx, waitingPile(q.blocked))
			continue
		}
		q.paused = cq.Change == Pause
		q.announce(tx)
	}
	s.withdrawClaimsOf(tx, names)
	s.runDeferred(tx)
	return changed, nil
}

// DiscardWaiting deletes jobs from a queue. Its result is how many were still there.
type DiscardWaiting struct {
	Queue string
	Keys  []Key
}

// Fields implements [codec.Value].
func (d *DiscardWaiting) Fields(c *codec.Codec) {
	codec.String(c, &d.Queue)
	codec.Values(c, &d.Keys)
}

// Apply implements [op.Op].
func (d *DiscardWaiting) Apply(s *State, tx *op.Tx) (int, error) {
	count := 0
	for _, key := range d.Keys {
		entry, found := s.takeWaiting(tx, d.Queue, key.ID)
		if found {
			s.end(tx, entry, EndDeleted, nil)
			count++
		}
	}
	return count, nil
}

// QueueInfo describes a queue.
type QueueInfo struct {
	Name   string
	Size   int
	Paused bool
	Oldest op.Wall // when the job at its head was enqueued; 0 if it is empty
}

// Latency returns how long the job at the head of the queue has waited.
func (q QueueInfo) Latency(now op.Wall) time.Duration {
	if q.Size == 0 {
		return 0
	}
	return max(0, now.Time().Sub(q.Oldest.Time()))
}

func (q *queue) info(name string) QueueInfo {
	_, head, _ := q.jobs.Min()
	if _, w, ok := q.blocked.Min(); ok && (q.jobs.Len() == 0 || w.enqueuedAt < head.enqueuedAt) {
		head = w
	}
	return QueueInfo{Name: name, Size: q.jobs.Len() + q.blocked.Len(), Paused: q.paused, Oldest: head.enqueuedAt}
}

// Queue describes one queue. An unknown one looks empty.
func (s *State) Queue(name string) (info QueueInfo, known bool) {
	q, known := s.queues.Get(name)
	if !known {
		return QueueInfo{Name: name}, false
	}
	return q.info(name), true
}

// Queues lists the known queues by name.
func (s *State) Queues() iter.Seq[QueueInfo] {
	return func(yield func(QueueInfo) bool) {
		s.queues.Scan(func(name string, q *queue) bool { return yield(q.info(name)) })
	}
}

// Available returns how many jobs [Fetch] could take from a queue. Some may turn out to be expired or blocked.
func (s *State) Available(name string) int {
	q, _ := s.queues.Get(name)
	return s.allowed(name, s.unthrottled(name, q.available()))
}

// Waiting lists a queue's jobs from its head, less the blocked ones. Skipping takes logarithmic time.
func (s *State) Waiting(name string, skip int) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		q, known := s.queues.Get(name)
		if !known {
			return
		}
		if first, _, ok := q.jobs.GetAt(skip); ok {
			q.jobs.Ascend(first, func(id uint64, w waiting) bool { return yield(w.entry(id)) })
		}
	}
}

// FindWaiting looks up a job in a queue.
func (s *State) FindWaiting(name string, key Key) (Entry, bool) {
	if q, known := s.queues.Get(name); known {
		if w, ok := q.find(key.ID); ok {
			return w.entry(key.ID), true
		}
	}
	return Entry{}, false
}
