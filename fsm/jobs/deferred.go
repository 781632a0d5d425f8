package jobs

import "trivet/fsm/op"

// deferred is work that a small command has set off, and that may be too much for one entry.
// The command does what its entry's allowance permits, and the entries that follow do the rest.
// Below [op.ResilienceLevel] there is no allowance, so nothing is left over.
type deferred struct {
	deletedJobs    backlog[Entry]      // have left their places, and have yet to end
	doubtfulClaims backlog[*lineClaim] // on locks, by queues that were paused, removed or flushed
	changedBatches backlog[string]     // the ids of parents that may now have reached a stage
	unsortedQueues backlog[string]     // whose policy's order has yet to cover all their jobs
}

func (d *deferred) cloneDeferred() deferred {
	return deferred{d.deletedJobs.clone(), d.doubtfulClaims.clone(), d.changedBatches.clone(), d.unsortedQueues.clone()}
}

func (d *deferred) pending() bool {
	return !d.deletedJobs.empty() || !d.doubtfulClaims.empty() || !d.changedBatches.empty() || !d.unsortedQueues.empty()
}

// runDeferred works until the allowance is used up. Claims come first, since clients may wait behind them.
func (s *State) runDeferred(tx *op.Tx) {
	for s.pending() && !tx.Exhausted() {
		tx.Spend(2)
		switch {
		case !s.doubtfulClaims.empty():
			s.reviewClaim(tx, s.doubtfulClaims.pop())
		case !s.changedBatches.empty():
			s.changeBatch(tx, s.changedBatches.pop(), func(*Batch) {})
		case !s.unsortedQueues.empty():
			s.sortSome(tx, s.unsortedQueues.pop())
		default:
			s.end(tx, s.deletedJobs.pop(), EndDeleted, nil)
		}
	}
}
