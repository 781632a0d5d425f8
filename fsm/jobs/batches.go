package jobs

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

const (
	// DraftLifetime is how long a batch that was never committed lasts after its latest job joined.
	DraftLifetime = 30 * time.Minute
	// BatchLifetime is how long a batch lasts after its latest commit.
	BatchLifetime = 30 * 24 * time.Hour
	// ReopenTime is how long a batch stays open for a worker that is running one of its jobs.
	// The batch then commits by itself, because Faktory's Go worker never does. That is safe:
	// the running job is pending, so no callback can fire before it ends.
	ReopenTime = 5 * time.Second
)

var (
	// ErrNoBatch means that no batch has that id, or has it any longer.
	ErrNoBatch = errors.New("no such batch")
	// ErrNoCallback means that a new batch has neither callback.
	ErrNoCallback = errors.New("a batch needs a success or a complete callback")
)

// Stage is a point in the progress of a committed batch. The batch passes it once, and may have a callback for it.
type Stage uint8

// The stages, in order. Each also waits for every child to have passed it.
const (
	Complete Stage = iota // every job has run once
	Success               // every job has been acknowledged
	stageCount

	// Death is no stage that a batch must pass, and nothing waits for it. It is reached
	// when the first job dies for good, whether or not the batch is committed.
	Death = stageCount
)

// CallbackState is how far a batch is with a [Stage].
type CallbackState uint8

// The states of a stage. They only move forward.
const (
	NotReached CallbackState = iota
	CallbackEnqueued
	CallbackAcknowledged
	PassedWithoutCallback
)

// Milestone says how far a batch is with one [Stage].
type Milestone struct {
	State    CallbackState
	Children int64  // that have yet to pass it
	Callback Packed // empty if there is none, and once it has been enqueued
}

// Fields implements [codec.Value].
func (m *Milestone) Fields(c *codec.Codec) {
	codec.Uint(c, &m.State)
	if m.State > PassedWithoutCallback {
		c.Fail()
	}
	codec.Int(c, &m.Children)
	codec.String(c, &m.Callback)
}

// Batch counts a group of jobs. It has no list of them: each job carries the batch's id.
type Batch struct {
	ID          string
	Parent      string
	Description string
	CreatedAt   op.Wall
	ExpiresAt   op.Wall
	Committed   bool
	Stages      [stageCount]Milestone
	Death       Milestone // from [op.ResilienceLevel] on

	Total   int64
	Pending int64 // not yet acknowledged
	Failed  int64 // of those, the ones that have run

	draft      bool    // it has never been committed
	commitAt   op.Wall // when it commits by itself; 0 for never
	finishedAt op.Wall // when it last became idle, from [op.ResilienceLevel] on; otherwise 0
}

// Fields implements [codec.Value].
func (b *Batch) Fields(c *codec.Codec) {
	codec.String(c, &b.ID)
	codec.String(c, &b.Parent)
	codec.String(c, &b.Description)
	codec.Int(c, &b.CreatedAt)
	codec.Int(c, &b.ExpiresAt)
	codec.Bool(c, &b.Committed)
	for stage := range b.Stages {
		b.Stages[stage].Fields(c)
	}
	codec.Int(c, &b.Total)
	codec.Int(c, &b.Pending)
	codec.Int(c, &b.Failed)
	codec.Bool(c, &b.draft)
	codec.Int(c, &b.commitAt)
	if codec.More(c, b.finishedAt != 0 || b.Death != Milestone{}) {
		codec.Int(c, &b.finishedAt)
		b.Death.Fields(c)
	}
}

func (b *Batch) milestone(stage Stage) *Milestone {
	if stage == Death {
		return &b.Death
	}
	return &b.Stages[stage]
}

func (b *Batch) name() string { return b.ID }

func (b *Batch) deadline() int64 { return int64(cmp.Or(b.commitAt, b.ExpiresAt)) }

func (b *Batch) passed(stage Stage) bool { return b.Stages[stage].State >= CallbackAcknowledged }

// Finished reports whether all jobs, children and callbacks have succeeded.
func (b *Batch) Finished() bool { return b.passed(Success) }

func (b *Batch) reaches(stage Stage) bool {
	if m := b.Stages[stage]; !b.Committed || m.State != NotReached || m.Children > 0 {
		return false
	}
	if stage == Complete {
		return b.Pending == b.Failed
	}
	return b.Pending == 0 && b.passed(Complete)
}

// changeBatch changes a batch, if it exists, and enqueues any callback that is now due.
// If the batch has passed a stage, its parent has one child less to wait for, and so on upwards.
func (s *State) changeBatch(tx *op.Tx, id string, change func(*Batch)) {
	for old, ok := s.batches.byName.Get(id); ok; old, ok = s.batches.byName.Get(old.Parent) {
		b := *old
		change(&b)
		var newlyPassed [stageCount]int64
		for stage := range stageCount {
			if b.reaches(stage) {
				s.reach(tx, &b, stage)
			}
			if b.passed(stage) && !old.passed(stage) {
				newlyPassed[stage] = 1
			}
		}
		if b.idle() && !old.idle() && tx.Level >= op.ResilienceLevel {
			b.finishedAt = tx.LatestWall()
		}
		s.putBatch(&b)
		parent, hasParent := s.Batch(b.Parent)
		if newlyPassed == [stageCount]int64{} || !hasParent {
			return
		}
		change = addChildren(-newlyPassed[Complete], -newlyPassed[Success])
		tx.Spend(1)
		if tx.Exhausted() { // nothing limits how deeply batches nest
			changed := *parent
			change(&changed)
			s.putBatch(&changed)
			s.changedBatches.push(changed.ID)
			return
		}
	}
}

func addChildren(complete, success int64) func(*Batch) {
	return func(b *Batch) {
		b.Stages[Complete].Children += complete
		b.Stages[Success].Children += success
	}
}

func (s *State) reach(tx *op.Tx, b *Batch, stage Stage) {
	m := b.milestone(stage)
	if m.Callback == "" {
		m.State = PassedWithoutCallback
		return
	}
	o := m.Callback.Options()
	if o == nil {
		o = new(Options)
	}
	o.Batch, o.UniqueKey, o.CallbackOf, o.Stage = "", "", b.ID, stage
	_ = s.accept(tx, m.Callback, o) // with no batch and no unique key, it cannot be refused
	m.State, m.Callback = CallbackEnqueued, ""
}

func (s *State) joinBatch(tx *op.Tx, o *Options) {
	s.changeBatch(tx, o.Batch, func(b *Batch) {
		b.Total++
		b.Pending++
		if b.draft {
			b.ExpiresAt = tx.LatestWall().Add(DraftLifetime)
		}
	})
}

func (s *State) countSuccess(tx *op.Tx, job Packed, o *Options) {
	s.changeBatch(tx, o.CallbackOf, func(b *Batch) { b.milestone(o.Stage).State = CallbackAcknowledged })
	s.changeBatch(tx, o.Batch, func(b *Batch) {
		b.Pending--
		if countsAsFailed(job, o) {
			b.Failed--
		}
	})
}

func countsAsFailed(job Packed, o *Options) bool { return o.writtenOff || job.Unpack().Failure != nil }

// countFailure counts a job's first failure. It takes the job as it was before that.
func (s *State) countFailure(tx *op.Tx, job Packed, o *Options) {
	if o != nil && !countsAsFailed(job, o) {
		s.changeBatch(tx, o.Batch, func(b *Batch) { b.Failed++ })
	}
}

// writeOff counts a killed job as failed, so that its batch's complete callback does not wait
// for it. It returns the job with a mark, which keeps it from being counted again if it is retried.
func (s *State) writeOff(tx *op.Tx, job Packed, o *Options) Packed {
	if o.Batch == "" || countsAsFailed(job, o) {
		return job
	}
	s.countFailure(tx, job, o)
	o.writtenOff = true
	return job.with(o)
}

// countDeath enqueues a batch's death callback, if it still has one.
func (s *State) countDeath(tx *op.Tx, o *Options) {
	if b, found := s.Batch(o.Batch); found && b.Death.Callback != "" {
		s.changeBatch(tx, b.ID, func(b *Batch) { s.reach(tx, b, Death) })
	}
}

func (s *State) advanceBatches(tx *op.Tx) {
	for range advanceLimit {
		switch b, ok := s.batches.byDeadline.Min(); {
		case !ok || b.deadline() > int64(tx.Wall):
			return
		case b.commitAt != 0:
			s.changeBatch(tx, b.ID, func(b *Batch) { b.commit(tx) })
		default:
			s.removeBatch(tx, b)
		}
	}
}

func (b *Batch) commit(tx *op.Tx) {
	b.Committed, b.draft, b.commitAt, b.ExpiresAt = true, false, 0, tx.LatestWall().Add(BatchLifetime)
}

// countBatchWork follows the start or the end of a reservation.
func (s *State) countBatchWork(r *Reservation, change int64) {
	if o := s.optionsOf(r.Job); o != nil && o.Batch != "" && r.WID != "" {
		s.batchWork.add(workerShare(o.Batch, r.WID), change)
	}
}

// worksOn reports whether a worker has reserved a job of a batch.
func (s *State) worksOn(wid, batch string) bool { return s.batchWork.get(workerShare(batch, wid)) > 0 }

// NewBatch makes an uncommitted batch. Its result is the id.
type NewBatch struct {
	Parent      string // empty for none
	Description string
	// Callbacks are by [Stage], and empty for none. They join no batch and are never refused as duplicates.
	Callbacks [stageCount]Packed
}

// Fields implements [codec.Value].
func (n *NewBatch) Fields(c *codec.Codec) {
	codec.String(c, &n.Parent)
	codec.String(c, &n.Description)
	codec.String(c, &n.Callbacks[Complete])
	codec.String(c, &n.Callbacks[Success])
}

// Apply implements [op.Op].
func (n *NewBatch) Apply(s *State, tx *op.Tx) (string, error) { return n.create(s, tx, "") }

func (n *NewBatch) create(s *State, tx *op.Tx, death Packed) (string, error) {
	if n.Callbacks == [stageCount]Packed{} && death == "" {
		return "", ErrNoCallback
	}
	b := &Batch{Parent: n.Parent, Description: n.Description, CreatedAt: tx.Wall, ExpiresAt: tx.LatestWall().Add(DraftLifetime), draft: true}
	for stage, callback := range [...]Packed{Complete: n.Callbacks[Complete], Success: n.Callbacks[Success], Death: death} {
		if _, err := checkPushed(tx, callback); err != nil && callback != "" {
			return "", err
		}
		b.milestone(Stage(stage)).Callback = callback
	}
	if n.Parent != "" && !s.batches.has(n.Parent) {
		return "", ErrNoBatch
	}
	s.changeBatch(tx, n.Parent, addChildren(1, 1))
	for b.ID == "" || s.batches.has(b.ID) {
		b.ID = fmt.Sprintf("b-%016x", tx.Random())
	}
	s.putBatch(b)
	return b.ID, nil
}

// NewBatchWithDeath is [NewBatch] with a callback for [Death].
type NewBatchWithDeath struct {
	NewBatch
	Death Packed
}

// Fields implements [codec.Value].
func (n *NewBatchWithDeath) Fields(c *codec.Codec) {
	n.NewBatch.Fields(c)
	codec.String(c, &n.Death)
}

// Apply implements [op.Op].
func (n *NewBatchWithDeath) Apply(s *State, tx *op.Tx) (string, error) {
	return n.create(s, tx, n.Death)
}

// CommitBatch lets a batch's callbacks fire, or with Reopen holds them back again.
type CommitBatch struct {
	ID     string
	Reopen bool
	WID    string // of the sender; see [ReopenTime]
}

// Fields implements [codec.Value].
func (cb *CommitBatch) Fields(c *codec.Codec) {
	codec.String(c, &cb.ID)
	codec.Bool(c, &cb.Reopen)
	codec.String(c, &cb.WID)
}

// Apply implements [op.Op].
func (cb *CommitBatch) Apply(s *State, tx *op.Tx) (op.None, error) {
	if !s.batches.has(cb.ID) {
		return op.None{}, ErrNoBatch
	}
	s.changeBatch(tx, cb.ID, func(b *Batch) {
		switch {
		case !cb.Reopen:
			b.commit(tx)
		case (b.Committed || b.commitAt != 0) && s.worksOn(cb.WID, b.ID):
			b.Committed, b.commitAt = false, tx.Wall.Add(ReopenTime)
		default:
			b.Committed, b.commitAt = false, 0
		}
	})
	return op.None{}, nil
}

// Batch looks up a batch, which the caller must not change.
func (s *State) Batch(id string) (*Batch, bool) { return s.batches.byName.Get(id) }

// BatchCount returns the number of batches, finished ones too.
func (s *State) BatchCount() int { return s.batches.byName.Len() }

// Batches lists a page of batches by id.
func (s *State) Batches(page ordered.Page) iter.Seq[*Batch] {
	return func(yield func(*Batch) bool) {
		ordered.Names(s.batches.byName, page)(func(_ string, b *Batch) bool { return yield(b) })
	}
}
