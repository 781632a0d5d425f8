package outbox

import (
	"time"

	"trivet/fsm"
)

// Batch is commands that travel to the log together.
//
// A command that got an error must not take effect much later, on top of newer ones. So a batch
// expires when all its senders have given up. Its number must still be used, and its posted commands
// must still be applied. So from then on, Remainder takes its place. The state machine applies only
// one batch of a number, so it is safe for both to be on their way.
type Batch struct {
	Whole     fsm.Batch
	Expires   time.Time // zero for never
	Remainder fsm.Batch
}

// At returns what may enter the log at a time.
func (b Batch) At(now time.Time) fsm.Batch {
	if b.expired(now) {
		return b.Remainder
	}
	return b.Whole
}

func (b Batch) expired(now time.Time) bool { return !b.Expires.IsZero() && !now.Before(b.Expires) }

// sealedBatch is sent to every leader in turn until the local replica has applied it.
type sealedBatch struct {
	Batch
	seq       uint64
	proposals []*Proposal
	sealedAt  time.Time
}

// sealBatch takes the encoded calls from the proposals.
func sealBatch(origin fsm.Origin, seq uint64, proposals []*Proposal, lifetime time.Duration) sealedBatch {
	var posted []fsm.Call
	calls := make([]fsm.Call, len(proposals))
	for i, p := range proposals {
		if p.posted() {
			posted = append(posted, p.call)
		}
		calls[i], p.sealed, p.call = p.call, true, nil
	}
	b := sealedBatch{seq: seq, proposals: proposals, sealedAt: time.Now()}
	b.Whole = fsm.EncodeBatch(origin, seq, calls)
	if len(posted) < len(calls) {
		b.Expires, b.Remainder = b.sealedAt.Add(lifetime), fsm.EncodeBatch(origin, seq, posted)
	}
	return b
}

// resultsOf returns one result for each proposal. If the receipt is the remainder's, which
// has fewer, then the commands that somebody waited for will never take effect.
func (b *sealedBatch) resultsOf(receipt fsm.Receipt) []fsm.Result {
	if len(receipt.Results) == len(b.proposals) {
		return receipt.Results
	}
	results := make([]fsm.Result, len(b.proposals))
	for i, p := range b.proposals {
		if p.posted() {
			results[i], receipt.Results = receipt.Results[0], receipt.Results[1:]
		} else {
			results[i].Err = ErrUnavailable
		}
	}
	return results
}
