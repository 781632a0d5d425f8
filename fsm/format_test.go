package fsm_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"trivet/fsm"
	"trivet/fsm/fsmtest"
	"trivet/fsm/op"
	"trivet/fsm/values"
)

const snapshotStart = "trivet-state\x01"

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func sealEntry(body []byte) []byte {
	return binary.BigEndian.AppendUint32(slices.Clone(body), crc32.Checksum(body, castagnoli))
}

// sealSnapshot wraps records in one frame with right checksums, so that a decoder gets to see them.
func sealSnapshot(records []byte) []byte {
	out, sum := []byte(snapshotStart), crc32.Checksum([]byte(snapshotStart), castagnoli)
	for _, frame := range [][]byte{records, nil} {
		frame = append(binary.BigEndian.AppendUint32(nil, uint32(len(frame))), frame...)
		sum = crc32.Update(sum, castagnoli, frame)
		out = binary.BigEndian.AppendUint32(append(out, frame...), sum)
	}
	return out
}

func snapshotOf(t fsmtest.T, m *fsm.Machine) []byte {
	var snapshot bytes.Buffer
	if err := m.Save(&snapshot); err != nil {
		t.Fatalf("save: %v", err)
	}
	return snapshot.Bytes()
}

// recordsOf undoes sealSnapshot for a snapshot of one frame.
func recordsOf(snapshot []byte) []byte {
	size := binary.BigEndian.Uint32(snapshot[len(snapshotStart):])
	return snapshot[len(snapshotStart)+4:][:size]
}

func TestEveryChangedByteOfAnEntryIsNoticed(t *testing.T) {
	entry := fsm.EncodeEntry(fsm.Stamp{}, []fsm.Batch{increment(fsm.Origin{Node: 1, Boot: 1}, 1)})
	for i := range entry {
		changed := slices.Clone(entry)
		changed[i] ^= 0x10
		for _, bad := range [][]byte{changed, entry[:i]} {
			if _, err := fsm.New().Apply(1, 0, bad); !errors.Is(err, fsm.ErrDamaged) {
				t.Fatalf("byte %d: %v", i, err)
			}
		}
	}
}

func TestEveryChangedByteOfASnapshotIsNoticed(t *testing.T) {
	r := fsmtest.New(t)
	fsmtest.Must(r, 1, &values.Set{Key: "k", Text: "v"})
	snapshot := snapshotOf(t, r.Machine)
	for i := range snapshot {
		changed := slices.Clone(snapshot)
		changed[i] ^= 0x10
		for _, bad := range [][]byte{changed, snapshot[:i], append(slices.Clone(snapshot), 0)} {
			if m, err := fsm.Load(bytes.NewReader(bad)); m != nil || !errors.Is(err, fsm.ErrDamaged) && !errors.Is(err, fsm.ErrTooNew) {
				t.Fatalf("byte %d: %v", i, err)
			}
		}
	}
}

func TestAMissingFrameIsNoticed(t *testing.T) {
	r := fsmtest.New(t)
	r.SkipTwin = true
	for i := range 4 {
		fsmtest.Must(r, 1, &values.Set{Key: strconv.Itoa(i), Text: strings.Repeat("v", 70_000)})
	}
	snapshot := snapshotOf(t, r.Machine)
	frameEnd := func(start int) int { return start + 8 + int(binary.BigEndian.Uint32(snapshot[start:])) }
	second := frameEnd(len(snapshotStart))
	if _, err := fsm.Load(bytes.NewReader(slices.Delete(snapshot, second, frameEnd(second)))); !errors.Is(err, fsm.ErrDamaged) {
		t.Fatal(err)
	}
}

func TestDataOfALaterReleaseAsksForAnUpgrade(t *testing.T) {
	entry := fsm.EncodeEntry(fsm.Stamp{}, nil)
	laterFormat := sealEntry(append([]byte{2}, entry[1:len(entry)-4]...))
	laterCommand := fsm.EncodeEntry(fsm.Stamp{}, []fsm.Batch{fsm.EncodeBatch(fsm.Origin{}, 0, []fsm.Call{{1, 250, 0}})})
	for _, data := range [][]byte{laterFormat, laterCommand} {
		if _, err := fsm.New().Apply(1, 0, data); !errors.Is(err, fsm.ErrTooNew) {
			t.Errorf("entry %x: %v", data, err)
		}
	}

	records := recordsOf(snapshotOf(t, fsm.New()))
	laterLevel := slices.Clone(records)
	laterLevel[3] = byte(op.MaxLevel + 1)
	for name, data := range map[string][]byte{
		"format": []byte("trivet-state\x02"),
		"level":  sealSnapshot(laterLevel),
		"part":   sealSnapshot(append(slices.Clone(records), 200, 1, 0)),
		"record": sealSnapshot(append(slices.Clone(records), 1, 200, 0)),
	} {
		if _, err := fsm.Load(bytes.NewReader(data)); !errors.Is(err, fsm.ErrTooNew) {
			t.Errorf("a later %s: %v", name, err)
		}
	}
}

// exampleLog is a random log, with the state that it leads to.
type exampleLog struct {
	entries [][]byte
	state   *fsm.Machine
}

var exampleLogs = rapid.Custom(func(t *rapid.T) exampleLog {
	log, example := newRandomLog(map[reflect.Type]bool{}), exampleLog{state: fsm.New()}
	for index := range uint64(40) {
		entry := log.next(t, example.state)
		if _, err := example.state.Apply(index+1, 0, entry); err != nil {
			t.Fatal(err)
		}
		example.entries = append(example.entries, entry)
	}
	return example
})

// runOut passes every deadline, so that state that would stop a replica later does so now.
func runOut(t *testing.T, m *fsm.Machine) {
	for _, later := range []time.Duration{time.Minute, 400 * 24 * time.Hour} {
		now := op.Now{Wall: m.Now().Wall.Add(later), Elapsed: m.Now().Elapsed.Add(later)}
		applyEntry(t, m, fsm.Stamp{Now: now, WallAgreed: true})
	}
}

// FuzzEntry applies any bytes, with a right checksum, to a state that has some of everything.
func FuzzEntry(f *testing.F) {
	example := exampleLogs.Example(1)
	for _, entry := range slices.Concat(example.entries, exampleLogs.Example(2).entries) {
		f.Add(entry[:len(entry)-4])
	}
	for _, blank := range fsm.Blanks() {
		entry := fsm.EncodeEntry(fsm.Stamp{}, []fsm.Batch{fsm.EncodeBatch(fsm.Origin{Node: 9, Boot: 1}, 1, []fsm.Call{fsm.EncodeCall(1, blank)})})
		f.Add(entry[:len(entry)-4])
	}
	start := snapshotOf(f, example.state)
	f.Fuzz(func(t *testing.T, body []byte) {
		m, err := fsm.Load(bytes.NewReader(start))
		if err != nil {
			t.Fatal(err)
		}
		if _, err := m.Apply(m.Index()+1, 0, sealEntry(body)); err != nil {
			if !bytes.Equal(snapshotOf(t, m), start) {
				t.Fatalf("an entry that was refused changed the state: %v", err)
			}
			return
		}
		twin := fsmtest.Reload(t, m)
		runOut(t, m)
		runOut(t, twin)
		if m.Digest() != twin.Digest() {
			t.Fatal("a restored replica went another way")
		}
	})
}

// FuzzSnapshot reads any bytes as a snapshot, which is also what a backup is, and as the records of one.
func FuzzSnapshot(f *testing.F) {
	for seed := range 8 {
		snapshot := snapshotOf(f, exampleLogs.Example(seed).state)
		f.Add(snapshot)
		f.Add(recordsOf(snapshot))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, snapshot := range [][]byte{data, sealSnapshot(data)} {
			m, err := fsm.Load(bytes.NewReader(snapshot))
			if err == nil {
				fsmtest.Reload(t, m)
			} else if !errors.Is(err, fsm.ErrDamaged) && !errors.Is(err, fsm.ErrTooNew) {
				t.Fatalf("an error of no known kind: %v", err)
			}
		}
	})
}
