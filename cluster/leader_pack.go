package cluster

import (
	"crypto/rand"
	"slices"
	"time"

	"trivet/cluster/link"
	"trivet/fsm"
	"trivet/fsm/op"
)

const (
	entryBytes = 1 << 20 // an entry ends with the batch that passes this
	// tickPeriod bounds the elapsed time that a crash can lose, and so how much it lengthens a lease.
	tickPeriod = time.Second
)

// pack turns batches and deadlines into entries. There is no delay to tune: an entry
// takes whatever arrived until Raft could take another. The one exception is [pairing].
func (t *Term) pack() {
	timer := time.NewTimer(0)
	defer timer.Stop()
	lastEntry := time.Now()
	var pairs pairing
	for {
		var arrivals []arrival
		if wait := t.untilTick(lastEntry); wait > 0 && len(t.inbox) == 0 {
			timer.Reset(wait)
			select {
			case first := <-t.inbox:
				arrivals = append(arrivals, first)
			case <-timer.C:
				continue
			case <-t.entryApplied:
				continue
			case <-t.ctx.Done():
				return
			}
		}
		arrivals = t.gather(arrivals)
		commands := countCommands(arrivals)
		if commands == 1 && len(arrivals[0].Whole) < entryBytes && t.raft.Pace() == 0 {
			partner, came := pairs.await(t.inbox)
			if came {
				arrivals, commands = append(arrivals, partner), commands+1
			}
		}
		lastEntry = time.Now()
		if t.commit(arrivals) != nil {
			return
		}
		pairs.committed(time.Since(lastEntry), commands+len(t.inbox))
	}
}

func (t *Term) gather(arrivals []arrival) []arrival {
	size := 0
	for _, a := range arrivals {
		size += len(a.Whole)
	}
	for size < entryBytes && len(t.inbox) > 0 {
		next := <-t.inbox
		arrivals, size = append(arrivals, next), size+len(next.Whole)
	}
	return arrivals
}

// countCommands tells none, one and several apart, which is all that pairing needs.
func countCommands(arrivals []arrival) int {
	if len(arrivals) == 1 {
		return arrivals[0].Whole.Len()
	}
	return len(arrivals)
}

// untilTick says how long the log may stay quiet, or when to ask again.
func (t *Term) untilTick(lastEntry time.Time) time.Duration {
	if !t.unapplied.none() {
		return time.Hour // those entries may be for the very deadlines that the state still shows
	}
	var next op.Deadlines
	t.node.Peek(func(m *fsm.Machine) { next = m.Next() })
	wait := time.Hour
	if next.Elapsed != op.Never {
		wait = min(next.Elapsed.Sub(t.clock.elapsed()), tickPeriod-time.Since(lastEntry))
	}
	due := next.Wall
	if !t.runsHeld.Load() {
		due = min(due, next.Run)
	}
	if due == op.Never {
		return wait
	}
	// The calendar may step, and agreement on it may come, at any moment.
	wait = min(wait, link.ReportPeriod)
	if now := wallNow(); due > now {
		return min(wait, due.Time().Sub(now.Time()))
	} else if t.wallAgreed(now) {
		return 0
	}
	return wait
}

// commit stamps an entry and appends it. It returns when the next may follow, which can be before this
// one is applied. After an error the term must end: senders then send their batches again, to whoever leads.
func (t *Term) commit(arrivals []arrival) error {
	entry := t.unapplied.add(arrivals) // after an error it stays: it may yet commit, and reads fail with the term
	encode := func() []byte {
		now, batches := time.Now(), make([]fsm.Batch, len(arrivals))
		for i, a := range arrivals {
			batches[i] = a.At(now)
		}
		return fsm.EncodeEntry(t.stamp(), batches)
	}
	return t.raft.Commit(encode, func(receipts []fsm.Receipt) {
		t.unapplied.remove(entry)
		t.entryApplied.Send()
		answerOwn(arrivals, receipts)
	})
}

// answerOwn passes on the results of the leader's own batches. They are never dropped as repeats, so each has a receipt, in order.
func answerOwn(arrivals []arrival, receipts []fsm.Receipt) {
	own := slices.DeleteFunc(arrivals, func(a arrival) bool { return a.result == nil })
	for _, receipt := range receipts {
		if receipt.Origin == (fsm.Origin{}) && len(own) > 0 {
			own[0].result <- receipt.Results[0]
			own = own[1:]
		}
	}
}

func (t *Term) stamp() fsm.Stamp {
	stamp := fsm.Stamp{Term: t.number, HandingOver: t.runsHeld.Load()}
	stamp.Elapsed, stamp.Wall = t.clock.elapsed(), wallNow()
	stamp.WallAgreed = t.wallAgreed(stamp.Wall)
	_, _ = rand.Read(stamp.Seed[:]) // documented never to fail
	return stamp
}
