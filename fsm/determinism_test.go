package fsm_test

import (
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"trivet/fsm"
	"trivet/fsm/fsmtest"
	"trivet/fsm/op"
)

// generators draws plausible commands: few names, so that they meet each other.
// Each kind of state adds its own from the file named after it.
var generators = []func(*rapid.T, *fsm.Machine) op.Command{drawCoreCommand}

func drawCoreCommand(t *rapid.T, _ *fsm.Machine) op.Command {
	node := fsm.NodeID(rapid.IntRange(1, 2).Draw(t, "node"))
	return rapid.SampledFrom([]op.Command{
		&fsm.Introduce{Node: node, Profile: fsm.Profile{Name: "n", Level: op.MaxLevel}},
		&fsm.DeclareDead{Origin: fsm.Origin{Node: node, Boot: 1}},
		&fsm.Disconnect{How: op.ReleaseGrants},
		&fsm.Disconnect{How: op.KeepGrants},
		&fsm.RaiseLevel{To: op.MaxLevel},
		&fsm.Checkpoint{},
		&fsm.Refound{FenceFloor: 1000},
	}).Draw(t, "core")
}

// randomLog makes entries as two nodes and a leader would, repeats and restarts included.
type randomLog struct {
	stamp   fsm.Stamp
	origins [2]fsm.Origin
	seqs    [2]uint64
	sent    []fsm.Batch
	drawn   map[reflect.Type]bool
}

func newRandomLog(drawn map[reflect.Type]bool) *randomLog {
	l := &randomLog{origins: [2]fsm.Origin{{Node: 1, Boot: 1}, {Node: 2, Boot: 1}}, drawn: drawn}
	l.stamp.Wall = op.WallOf(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC))
	return l
}

func (l *randomLog) next(t *rapid.T, m *fsm.Machine) []byte {
	steps := []time.Duration{0, 0, 0, time.Millisecond, time.Second, time.Second, time.Minute, time.Hour, 200 * 24 * time.Hour}
	step := rapid.SampledFrom(steps).Draw(t, "step")
	l.stamp.Elapsed, l.stamp.Wall = l.stamp.Elapsed.Add(step), l.stamp.Wall.Add(step)
	l.stamp.WallAgreed, l.stamp.HandingOver = true, false
	l.stamp.Seed[0]++
	from := rapid.IntRange(0, 1).Draw(t, "from")
	var batches []fsm.Batch
	switch rapid.IntRange(0, 30).Draw(t, "mishap") {
	case 11:
		l.stamp.WallAgreed = false
	case 12:
		l.stamp.HandingOver = true
	case 13:
		l.stamp.Wall = l.stamp.Wall.Add(-time.Hour)
	case 14:
		l.origins[from].Boot, l.seqs[from] = l.origins[from].Boot+1, 0
	case 15:
		batches = append(batches, l.sent...)
	}

	calls := make([]fsm.Call, rapid.IntRange(0, 6).Draw(t, "calls"))
	for i := range calls {
		command := generators[rapid.IntRange(0, len(generators)-1).Draw(t, "part")](t, m)
		l.drawn[reflect.TypeOf(command)] = true
		calls[i] = fsm.EncodeCall(rapid.Uint64Range(0, 3).Draw(t, "conn"), command)
	}
	l.seqs[from]++
	batch := fsm.EncodeBatch(l.origins[from], l.seqs[from], calls)
	l.sent = append(l.sent, batch)
	return fsm.EncodeEntry(l.stamp, append(batches, batch))
}

func TestReplicasAgreeThroughSnapshots(t *testing.T) {
	drawn := map[reflect.Type]bool{}
	rapid.Check(t, func(t *rapid.T) {
		log := newRandomLog(drawn)
		steady, restored := fsm.New(), fsm.New()
		for index := range rapid.Uint64Range(20, 80).Draw(t, "entries") {
			entry := log.next(t, steady)
			frozen, frozenDigest := steady.Clone(), steady.Digest()
			if rapid.IntRange(0, 3).Draw(t, "restore") == 0 {
				restored = fsmtest.Reload(t, restored)
			}
			want, err := steady.Apply(index+1, 0, entry)
			if err != nil {
				t.Fatal(err)
			}
			got, err := restored.Apply(index+1, 0, entry)
			if err != nil {
				t.Fatal(err)
			}
			if !reflect.DeepEqual(got, want) {
				t.Fatalf("outcomes differ:\n%+v\n%+v", got, want)
			}
			if steady.Digest() != restored.Digest() || steady.Next() != restored.Next() {
				t.Fatal("states differ")
			}
			if frozen.Digest() != frozenDigest {
				t.Fatal("the entry changed a clone taken before it")
			}
		}
	})
	for _, command := range fsm.Blanks() {
		if !t.Failed() && !drawn[reflect.TypeOf(command)] {
			t.Errorf("no generator drew %T", command)
		}
	}
}
