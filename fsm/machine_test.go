package fsm_test

import (
	"errors"
	"testing"
	"time"

	"trivet/fsm"
	"trivet/fsm/fsmtest"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/fsm/values"
)

func increment(origin fsm.Origin, seq uint64) fsm.Batch {
	return fsm.EncodeBatch(origin, seq, []fsm.Call{fsm.EncodeCall(1, &values.Count{Key: "n", Operand: 1})})
}

func applyEntry(t *testing.T, m *fsm.Machine, stamp fsm.Stamp, batches ...fsm.Batch) fsm.Outcome {
	t.Helper()
	outcome, err := m.Apply(m.Index()+1, 0, fsm.EncodeEntry(stamp, batches))
	if err != nil {
		t.Fatal(err)
	}
	return outcome
}

func TestOnlyTheNextBatchOfTheLatestIncarnationTakesEffect(t *testing.T) {
	first, second, other := fsm.Origin{Node: 7, Boot: 1}, fsm.Origin{Node: 7, Boot: 2}, fsm.Origin{Node: 3, Boot: 1}
	m, want := fsm.New(), int64(0)
	for _, step := range []struct {
		name   string
		origin fsm.Origin
		seq    uint64
		counts bool
	}{
		{"the second batch before the first", first, 2, false},
		{"the first", first, 1, true},
		{"the first again", first, 1, false},
		{"another node's first", other, 1, true},
		{"a gap", first, 3, false},
		{"the second", first, 2, true},
		{"after a restart", second, 1, true},
		{"a straggler from before the restart", first, 3, false},
		{"a straggler whose number would fit", first, 2, false},
		{"the next after the restart", second, 2, true},
	} {
		m = fsmtest.Reload(t, m)
		outcome := applyEntry(t, m, fsm.Stamp{}, increment(step.origin, step.seq))
		if step.counts {
			want++
		}
		if got := m.Values.Counter("n"); got != want || (len(outcome.Receipts) == 1) != step.counts {
			t.Fatalf("%s: counter %d, want %d; receipts %v", step.name, got, want, outcome.Receipts)
		}
	}
}

func TestAnEntryStampedInAnotherTermDoesNothing(t *testing.T) {
	m := fsm.New()
	stale := fsm.Stamp{Term: 4, Now: op.Now{Elapsed: op.Elapsed(time.Hour)}}
	outcome := applyEntry(t, m, stale, increment(fsm.Origin{Node: 1, Boot: 1}, 1))
	if m.Index() != 1 || m.Now().Elapsed != 0 || len(outcome.Receipts) != 0 {
		t.Fatalf("index %d, clocks %+v, outcome %+v", m.Index(), m.Now(), outcome)
	}
}

func TestElapsedOnlyRisesAndWallFollowsAgreedStamps(t *testing.T) {
	m := fsm.New()
	for _, step := range []struct {
		stamp, want op.Now
		agreed      bool
	}{
		{op.Now{Wall: 9000, Elapsed: 10}, op.Now{Wall: 9000, Elapsed: 10}, true},
		{op.Now{Wall: 1000, Elapsed: 5}, op.Now{Wall: 1000, Elapsed: 10}, true},
		{op.Now{Wall: 7777, Elapsed: 30}, op.Now{Wall: 1020, Elapsed: 30}, false},
	} {
		applyEntry(t, m, fsm.Stamp{Now: step.stamp, WallAgreed: step.agreed})
		if m.Now() != step.want {
			t.Fatalf("after %+v the clocks are %+v, want %+v", step.stamp, m.Now(), step.want)
		}
	}
}

func TestANodeIsDeclaredDeadOnceAndMayReturn(t *testing.T) {
	m, origin := fsm.New(), fsm.Origin{Node: 1, Boot: 2}
	declare := func(dead fsm.Origin) int {
		verdict := fsm.EncodeBatch(fsm.Origin{}, 0, []fsm.Call{fsm.EncodeCall(0, &fsm.DeclareDead{Origin: dead})})
		return len(applyEntry(t, m, fsm.Stamp{}, verdict).Deliveries)
	}
	applyEntry(t, m, fsm.Stamp{}, increment(origin, 1))
	if events := declare(fsm.Origin{Node: 1, Boot: 1}); events != 0 {
		t.Fatal("a verdict on an earlier incarnation buried this one")
	}
	if first, second := declare(origin), declare(origin); first != 1 || second != 0 {
		t.Fatalf("%d and %d events, want 1 and 0", first, second)
	}
	applyEntry(t, m, fsm.Stamp{}, increment(origin, 1), increment(origin, 2))
	if node, _ := m.Node(1); node.Down || m.Values.Counter("n") != 2 {
		t.Fatalf("node %+v, counter %d", node, m.Values.Counter("n"))
	}
}

func TestRefoundLiftsFencesButKeepsThemExactInJavaScript(t *testing.T) {
	for floor, above := range map[uint64]uint64{1 << 50: 1 << 50, 1 << 62: 1 << 52} {
		r := fsmtest.New(t)
		fsmtest.Must(r, 0, &fsm.Refound{FenceFloor: floor})
		fence := fsmtest.Must(r, 0, &locks.Acquire{Key: "k", Limit: 1, Lease: time.Minute}).Token.Fence
		if fence <= above || fence >= 1<<53 {
			t.Errorf("a floor of %d gave fence %d", floor, fence)
		}
	}
}

func TestALevelAboveThisBuildStopsTheReplica(t *testing.T) {
	m := fsm.New()
	before := m.Digest()
	raise := fsm.EncodeBatch(fsm.Origin{}, 0, []fsm.Call{fsm.EncodeCall(0, &fsm.RaiseLevel{To: op.MaxLevel + 1})})
	_, err := m.Apply(1, 0, fsm.EncodeEntry(fsm.Stamp{}, []fsm.Batch{increment(fsm.Origin{Node: 1, Boot: 1}, 1), raise}))
	if !errors.Is(err, fsm.ErrTooNew) || m.Digest() != before {
		t.Fatalf("error %v; state changed: %v", err, m.Digest() != before)
	}
}
