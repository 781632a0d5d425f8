package jobs

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// ErrBadRetention means that a time to keep finished batches is negative or above [BatchLifetime].
var ErrBadRetention = errors.New("finished batches can be kept for at most 30 days, and for no negative time")

// idle reports whether a batch is finished, and has not been given more work since.
func (b *Batch) idle() bool { return b.Finished() && b.Committed && b.Pending == 0 }

// idleSince falls back on the latest commit for a batch that finished below [op.ResilienceLevel].
func (b *Batch) idleSince() op.Wall { return cmp.Or(b.finishedAt, b.ExpiresAt.Add(-BatchLifetime)) }

func idleLonger(a, b *Batch) bool {
	return cmp.Or(cmp.Compare(a.idleSince(), b.idleSince()), strings.Compare(a.ID, b.ID)) < 0
}

func (s *State) putBatch(b *Batch) {
	old, replaced := s.batches.put(b)
	if replaced && old.idle() {
		s.idleBatches.Delete(old)
	}
	if b.idle() {
		s.idleBatches.Set(b)
	}
}

// removeBatch deletes a batch, and keeps its parent from waiting for it. One that was never
// committed counts as never made. Any other that is unfinished counts like a job that died:
// the parent's complete callback can fire, and its success callback cannot.
func (s *State) removeBatch(tx *op.Tx, b *Batch) {
	s.batches.delete(b)
	s.idleBatches.Delete(b)
	switch {
	case b.draft:
		s.changeBatch(tx, b.Parent, addChildren(-1, -1))
	case !b.passed(Complete) && tx.Level >= op.ResilienceLevel:
		s.changeBatch(tx, b.Parent, addChildren(-1, 0))
	}
}

// nextRetentionEnd returns when the next finished batch has been kept for long enough.
func (s *State) nextRetentionEnd() op.Wall {
	if s.batchRetention == 0 {
		return op.Never
	}
	if b, found := s.idleBatches.Min(); found {
		return b.idleSince().Add(s.batchRetention)
	}
	return op.Never
}

func (s *State) expireFinishedBatches(tx *op.Tx) {
	for range advanceLimit {
		if end := s.nextRetentionEnd(); end == op.Never || end > tx.Wall {
			return
		}
		b, _ := s.idleBatches.Min()
		s.removeBatch(tx, b)
	}
}

// BatchRetention returns what [SetBatchRetention] last set.
func (s *State) BatchRetention() time.Duration { return s.batchRetention }

// BatchExpiry returns when a batch will be deleted if nothing more happens to it.
func (s *State) BatchExpiry(b *Batch) op.Wall {
	if s.batchRetention == 0 || !b.idle() {
		return b.ExpiresAt
	}
	return min(b.ExpiresAt, b.idleSince().Add(s.batchRetention))
}

// SetBatchRetention sets for how long batches are kept once they have finished, those that
// already have included. With 0 they last their [BatchLifetime], as unfinished ones do.
type SetBatchRetention struct{ Finished time.Duration }

// Fields implements [codec.Value].
func (sr *SetBatchRetention) Fields(c *codec.Codec) { codec.Int(c, &sr.Finished) }

// Apply implements [op.Op].
func (sr *SetBatchRetention) Apply(s *State, _ *op.Tx) (op.None, error) {
	if sr.Finished < 0 || sr.Finished > BatchLifetime {
		return op.None{}, ErrBadRetention
	}
	s.batchRetention = sr.Finished
	return op.None{}, nil
}

// DeleteBatch deletes a batch with the callbacks that it has yet to enqueue. Its jobs and its children go on.
type DeleteBatch struct{ ID string }

// Fields implements [codec.Value].
func (d *DeleteBatch) Fields(c *codec.Codec) { codec.String(c, &d.ID) }

// Apply implements [op.Op].
func (d *DeleteBatch) Apply(s *State, tx *op.Tx) (op.None, error) {
	b, found := s.Batch(d.ID)
	if !found {
		return op.None{}, ErrNoBatch
	}
	s.removeBatch(tx, b)
	return op.None{}, nil
}
