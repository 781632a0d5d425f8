package outbox

import (
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"trivet/fsm"
	"trivet/fsm/op"
	"trivet/fsm/values"
	"trivet/test/must"
)

var origin = fsm.Origin{Node: 1, Boot: 1}

const wait = 4 * time.Second

func add(t *testing.T, o *Outbox, conn *Conn, command op.Command) *Proposal {
	p := NewProposal(conn, command)
	o.Add(t.Context(), p)
	return p
}

func count() op.Command { return &values.Count{Key: "n", Operand: 1} }

// apply commits batches in one entry, and gives the outbox its receipts.
func apply(t *testing.T, o *Outbox, machine *fsm.Machine, sent []Batch) {
	t.Helper()
	var batches []fsm.Batch
	for _, batch := range sent {
		batches = append(batches, batch.At(time.Now()))
	}
	outcome, err := machine.Apply(machine.Index()+1, 1, fsm.EncodeEntry(fsm.Stamp{Term: 1}, batches))
	must.Succeed(t, err)
	for _, receipt := range outcome.Receipts {
		o.Complete(receipt)
	}
}

func TestBatchesAreOfferedToEachLeaderUntilAppliedAndTakeEffectOnce(t *testing.T) {
	o, machine := New(origin, wait, nil), fsm.New()
	first := add(t, o, nil, count())
	toOldLeader, sent := o.BatchesAfter(0)
	second := add(t, o, nil, count())
	if more, _ := o.BatchesAfter(sent); len(toOldLeader) != 1 || len(more) != 1 {
		t.Fatalf("one leader was sent %d batches and then %d", len(toOldLeader), len(more))
	}
	toNewLeader, _ := o.BatchesAfter(0)
	apply(t, o, machine, append(toOldLeader, toNewLeader...))
	for i, p := range []*Proposal{first, second} {
		if result := o.Wait(t.Context(), p); result.Value != int64(i+1) {
			t.Errorf("command %d: %+v", i, result)
		}
	}
	if !o.Empty() {
		t.Error("applied batches are still held")
	}
}

func TestACommandThatTimesOutIsRefusedOnlyIfItWasNeverSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, machine, conn := New(origin, wait, nil), fsm.New(), &Conn{Number: 1}
		go o.Expire(t.Context())
		var late fsm.Result
		sent := NewProposal(conn, count())
		sent.Late = func(result fsm.Result) { late = result }
		o.Add(t.Context(), sent)
		inTheLog, _ := o.BatchesAfter(0)
		inTheLog[0].Expires = time.Time{}
		queued, began := add(t, o, conn, count()), time.Now()

		if err := o.Wait(t.Context(), sent).Err; !errors.Is(err, ErrOutcomeUnknown) {
			t.Errorf("sent: %v", err)
		}
		if err := o.Wait(t.Context(), queued).Err; !errors.Is(err, ErrUnavailable) {
			t.Errorf("queued: %v", err)
		}
		if took := time.Since(began); took < wait || took > wait+expiryPeriod || !conn.LastCommandUnanswered() {
			t.Errorf("given up after %v; noted on the connection: %v", took, conn.LastCommandUnanswered())
		}
		batches, _ := o.BatchesAfter(0)
		apply(t, o, machine, append(inTheLog, batches...))
		if got := machine.Values.Counter("n"); got != 1 || late.Value != int64(1) {
			t.Errorf("the counter is %d, and the late result %+v", got, late)
		}
	})
}

func TestOfAnExpiredBatchOnlyThePostedCommandsTakeEffect(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, machine := New(origin, wait, nil), fsm.New()
		expired := add(t, o, nil, &values.Count{Key: "n", Operand: 100})
		o.Post(NewProposal(nil, count()))
		stillOnItsWay, _ := o.BatchesAfter(0)
		time.Sleep(wait)
		later := add(t, o, nil, count())
		batches, _ := o.BatchesAfter(0)
		apply(t, o, machine, append(batches, Batch{Whole: stillOnItsWay[0].Whole}))

		if err := o.Wait(t.Context(), expired).Err; !errors.Is(err, ErrUnavailable) {
			t.Errorf("the expired command: %v", err)
		}
		if result := o.Wait(t.Context(), later); result.Value != int64(2) || machine.Values.Counter("n") != 2 {
			t.Errorf("the later command: %+v; the counter is %d", result, machine.Values.Counter("n"))
		}
		if !o.Empty() || o.Backlog() != 0 {
			t.Errorf("%d bytes are still held", o.Backlog())
		}
	})
}

func TestAFullQueueHoldsSendersBackButNotPosts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, large := New(origin, wait, nil), &values.Set{Key: "k", Text: strings.Repeat("v", 1<<20)}
		for range maxQueuedBytes >> 20 {
			add(t, o, nil, large)
		}
		var queued atomic.Bool
		go func() {
			add(t, o, nil, count())
			queued.Store(true)
		}()
		o.Post(NewProposal(nil, count()))
		synctest.Wait()
		if queued.Load() {
			t.Fatal("a full queue took another command")
		}
		o.BatchesAfter(0)
		synctest.Wait()
		if !queued.Load() {
			t.Fatal("the sender still waits, though there is room")
		}
	})
}

func TestASnapshotLeavesTheOutcomesThatItSkipsUnknown(t *testing.T) {
	o, passed := New(origin, wait, nil), false
	skipped := NewProposal(nil, count())
	skipped.Passed = func() { passed = true }
	o.Add(t.Context(), skipped)
	_, seq := o.BatchesAfter(0)
	add(t, o, nil, count())
	o.BatchesAfter(seq)

	o.SkipTo(seq)
	left, _ := o.BatchesAfter(0)
	if err := o.Wait(t.Context(), skipped).Err; !errors.Is(err, ErrOutcomeUnknown) || !passed || len(left) != 1 {
		t.Fatalf("%v; passed: %v; %d batches left", err, passed, len(left))
	}
}

func TestAClosedOutboxRefusesWhatWaitsAndWhatComes(t *testing.T) {
	o := New(origin, wait, nil)
	before := add(t, o, nil, count())
	o.Close()
	for _, p := range []*Proposal{before, add(t, o, nil, count())} {
		if err := o.Wait(t.Context(), p).Err; !errors.Is(err, ErrUnavailable) {
			t.Error(err)
		}
	}
}
