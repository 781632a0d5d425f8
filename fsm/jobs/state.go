package jobs

import (
	"errors"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/imported"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

var (
	// ErrBadJob means that a pushed job was not made by [Job.Pack], or has Extras that it may not.
	ErrBadJob = errors.New("malformed job")
	// ErrNotReserved means that no worker holds a job with that jid.
	ErrNotReserved = errors.New("job is not reserved")
	// ErrUnknownWorker means that no worker with that wid is registered.
	ErrUnknownWorker = errors.New("unknown worker")
	// ErrBadChoice means that a command names a set, action or phase that does not exist.
	ErrBadChoice = errors.New("no such set, action or phase")
)

// Commands lists what the log may ask of this state. Only new jobs count as
// growth: past the memory budget, workers must still be able to drain queues.
var Commands = []op.Definition[State]{
	op.Define(1, (*Push).Apply, op.Traits{Grows: true, Serial: true}),
	op.Define(2, (*Fetch).Apply, op.Traits{}),
	op.Define(3, (*Return).Apply, op.Traits{}),
	op.Define(4, (*Ack).Apply, op.Traits{}),
	op.Define(5, (*Fail).Apply, op.Traits{}),
	op.Define(6, (*Register).Apply, op.Traits{Binds: true, Repeatable: true}),
	op.Define(7, (*Beat).Apply, op.Traits{Binds: true}),
	op.Define(8, (*Signal).Apply, op.Traits{}),
	op.Define(9, (*ChangeQueues).Apply, op.Traits{Stepwise: true}),
	op.Define(10, (*DiscardWaiting).Apply, op.Traits{}),
	op.Define(11, (*Move).Apply, op.Traits{Stepwise: true}),
	op.Define(12, (*Clear).Apply, op.Traits{}),
	op.Define(13, (*Flush).Apply, op.Traits{}),
	op.Define(14, (*Import).Apply, op.Traits{Grows: true}),
	op.Define(15, (*ForgetImports).Apply, op.Traits{}),
	op.Define(16, (*SetThrottle).Apply, op.Traits{Level: op.WorkflowLevel}),
	op.Define(17, (*RemoveThrottle).Apply, op.Traits{Level: op.WorkflowLevel}),
	op.Define(18, (*Submit).Apply, op.Traits{Grows: true, Serial: true, Level: op.WorkflowLevel}),
	op.Define(19, (*NewBatch).Apply, op.Traits{Grows: true, Level: op.WorkflowLevel}),
	op.Define(20, (*CommitBatch).Apply, op.Traits{Level: op.WorkflowLevel}),
	op.Define(21, (*Report).Apply, op.Traits{Level: op.WorkflowLevel}),
	op.Define(22, (*SubmitRespelled).Apply, op.Traits{Grows: true, Serial: true, Level: op.ResilienceLevel}),
	op.Define(23, (*DoubtDeliveries).Apply, op.Traits{Level: op.ResilienceLevel}),
	op.Define(24, (*DeleteBatch).Apply, op.Traits{Level: op.ResilienceLevel}),
	op.Define(25, (*SetBatchRetention).Apply, op.Traits{Level: op.ResilienceLevel}),
	op.Define(26, (*SetPolicy).Apply, op.Traits{Level: op.ResilienceLevel}),
	op.Define(27, (*RemovePolicy).Apply, op.Traits{Level: op.ResilienceLevel}),
	op.Define(28, (*NewBatchWithDeath).Apply, op.Traits{Grows: true, Level: op.ResilienceLevel}),
	op.Define(29, (*Cancel).Apply, op.Traits{Level: op.ResilienceLevel}),
	op.Define(30, (*Free).Apply, op.Traits{Level: op.ResilienceLevel}),
	op.Define(31, (*SetHistoryLimits).Apply, op.Traits{Level: op.ResilienceLevel}),
	op.Define(32, (*ClearHistory).Apply, op.Traits{Level: op.ResilienceLevel}),
	op.Define(33, (*ReleaseUnique).Apply, op.Traits{Level: op.ResilienceLevel}),
	op.Define(34, (*Subscribe).Apply, op.Traits{Binds: true, Repeatable: true, Level: op.ResilienceLevel}),
	op.Define(35, (*FailWithinRoom).Apply, op.Traits{Level: op.ResilienceLevel}),
	op.Define(36, (*ReturnUnseen).Apply, op.Traits{Level: op.ResilienceLevel}),
}

const (
	// advanceLimit is the most that one entry handles of each kind of deadline.
	advanceLimit = 2048
	// bytesPerStep is how much of a job can be stored anew in one step of an entry's allowance.
	bytesPerStep = 4 << 10
	// lockSteps is what it costs to give up a lock, and to grant it to the next in line.
	lockSteps = 6
)

// State is the replicated state of this package.
type State struct {
	locks          *locks.State
	lastID         uint64
	throttles      ordered.Map[string, *Throttle] // by queue
	batchRetention time.Duration
	historyLimits  HistoryLimits
	lastEnded      uint64 // the ID of the latest record of history
	observer       Observer

	policies     ordered.Map[string, *policyState] // by queue
	policyTimers ordered.Set[ordered.Expiry]       // when each next has a token to announce
	now          op.Elapsed                        // of the latest entry, so that a reader can count tokens

	store
	registry
	deferred
}

// store is all that [Flush] deletes.
type store struct {
	queues ordered.Map[string, *queue]
	sets   [setCount]ordered.Set[Entry]
	reservations
	counters Counters
	days     ordered.Map[int64, Outcomes] // by days since 1970, in UTC
	imported imported.Marks

	history  history
	jobTypes ordered.Map[string, *JobType]
	seconds  ordered.Map[int64, Outcomes] // by seconds since 1970
	watches  watches

	slots       slots
	batches     table[*Batch]
	idleBatches ordered.Set[*Batch] // those of them that are finished
	tracks      table[*Track]
	uniques     table[*uniqueLock]
	sawOptions  bool // if false, no stored job has options; it only saves work, so snapshots omit it
	claims      lineClaims
	lockHolders ordered.Map[string, *Reservation] // by the key of the lock
}

// New returns empty state whose jobs take their locks from keys.
func New(keys *locks.State) *State {
	s := &State{
		locks: keys, throttles: ordered.NewMap[string, *Throttle](), historyLimits: DefaultHistoryLimits,
		policies: ordered.NewMap[string, *policyState](), policyTimers: ordered.NewExpiries(), store: newStore(),
		registry: registry{
			workers:  ordered.NewMap[string, *Worker](),
			byBeat:   ordered.NewSet(beatsEarlier),
			links:    ordered.NewMap[op.Conn, string](),
			fetchers: ordered.NewMap[op.Conn, Subscribe](),
		},
	}
	keys.SetJobListener(s)
	return s
}

func newStore() store {
	s := store{
		queues:       ordered.NewMap[string, *queue](),
		reservations: newReservations(),
		days:         ordered.NewMap[int64, Outcomes](),
		imported:     imported.NewMarks(),
		history:      newHistory(),
		jobTypes:     ordered.NewMap[string, *JobType](),
		seconds:      ordered.NewMap[int64, Outcomes](),
		watches:      newWatches(),
		slots:        newSlots(),
		batches:      newTable[*Batch](),
		idleBatches:  ordered.NewSet(idleLonger),
		tracks:       newTable[*Track](),
		uniques:      newTable[*uniqueLock](),
		claims:       newLineClaims(),
		lockHolders:  ordered.NewMap[string, *Reservation](),
	}
	for set := range s.sets {
		s.sets[set] = ordered.NewSet(dueEarlier)
	}
	return s
}

// Clone returns a copy that later commands leave alone.
func (s *State) Clone(keys *locks.State) *State {
	c := *s
	c.locks, c.observer = keys, nil
	keys.SetJobListener(&c)
	c.queues, c.days = s.queues.Clone(), s.days.Clone()
	for set, tree := range s.sets {
		c.sets[set] = tree.Clone()
	}
	c.reservations, c.deferred = s.cloneReservations(), s.cloneDeferred()
	c.workers, c.links, c.byBeat = s.workers.Clone(), s.links.Clone(), s.byBeat.Clone()
	c.imported = s.imported.Clone()
	c.throttles, c.slots = s.throttles.Clone(), s.slots.clone()
	c.batches, c.tracks, c.uniques = s.batches.clone(), s.tracks.clone(), s.uniques.clone()
	c.idleBatches, c.claims, c.lockHolders = s.idleBatches.Clone(), s.claims.clone(), s.lockHolders.Clone()
	c.policies, c.policyTimers, c.watches, c.fetchers = s.policies.Clone(), s.policyTimers.Clone(), s.watches.clone(), s.fetchers.Clone()
	c.history.ended, c.jobTypes, c.seconds = s.history.ended.Clone(), s.jobTypes.Clone(), s.seconds.Clone()
	return &c
}

// Advance implements [op.Part].
func (s *State) Advance(tx *op.Tx) {
	s.now = tx.Elapsed
	s.announceTokens(tx)
	s.expireReservations(tx)
	s.rescueJobs(tx)
	s.trimHistory(tx)
	s.runDeferred(tx)
	s.expireSlots(tx)
	s.uniques.expire(int64(tx.Elapsed))
	if !tx.WallAgreed {
		return
	}
	for set := range setCount {
		s.sweep(tx, set)
	}
	s.reapWorkers(tx)
	s.tracks.expire(int64(tx.Wall))
	s.advanceBatches(tx)
	s.expireFinishedBatches(tx)
}

// Next implements [op.Part].
func (s *State) Next() op.Deadlines {
	next := op.NoDeadlines()
	if first, ok := s.byExpiry.Min(); ok {
		next.Elapsed = first.Expires
	}
	if first, ok := s.slots.byExpiry.Min(); ok {
		next.Elapsed = min(next.Elapsed, first.expires)
	}
	for set := range setCount {
		next.Wall = min(next.Wall, s.nextSweep(set))
	}
	if first, ok := s.byBeat.Min(); ok {
		next.Wall = min(next.Wall, first.BeatAt.Add(maxSilence))
	}
	next.Elapsed = min(next.Elapsed, op.Elapsed(s.uniques.next()))
	next.Wall = min(next.Wall, op.Wall(s.tracks.next()), op.Wall(s.batches.next()), s.nextRetentionEnd(), s.nextHistoryTrim())
	if first, ok := s.policyTimers.Min(); ok {
		next.Elapsed = min(next.Elapsed, first.At)
	}
	if first, ok := s.watches.byDeadline.Min(); ok {
		next.Elapsed = min(next.Elapsed, first.deadline)
	}
	if s.pending() || s.historyTooLarge() {
		next.Elapsed = 0
	}
	return next
}

// Drop implements [op.Part].
func (s *State) Drop(tx *op.Tx, gone op.Span, how op.Departure) {
	s.unlink(tx, gone, how)
	s.unsubscribe(gone)
	if how == op.KeepGrants {
		s.doubtDeliveries(gone)
	}
}

func (s *State) nextID() uint64 {
	s.lastID++
	return s.lastID
}

// Flush deletes all jobs, queues, batches, counters and history, gives up the locks
// of jobs, and forgets imports. Workers, throttles, policies and limits stay.
type Flush struct{}

// Fields implements [codec.Value].
func (*Flush) Fields(*codec.Codec) {}

// Apply implements [op.Op].
func (*Flush) Apply(s *State, tx *op.Tx) (op.None, error) {
	flushed := s.store
	s.store = newStore()
	s.deletedJobs, s.changedBatches = backlog[Entry]{}, backlog[string]{}
	s.forgetFlushedJobs()
	s.withdrawFlushed(tx, &flushed)
	if s.observed(tx) {
		s.observer.JobsFlushed(tx)
	}
	if flushed.slots.byID.Len() > 0 {
		tx.Announce(ThrottleChanged{})
	}
	return op.None{}, nil
}
