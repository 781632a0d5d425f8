package store_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/hashicorp/raft"
	"pgregory.net/rapid"

	"trivet/cluster/store"
	"trivet/fsm"
	"trivet/test/must"
)

const recordHead = 16

// journalOf returns the file's path and content, and where its last seal starts.
func journalOf(t *testing.T, dir string) (path string, content []byte, seal int) {
	t.Helper()
	path = filepath.Join(dir, "journal")
	content, err := os.ReadFile(path)
	must.Succeed(t, err)
	return path, content, bytes.LastIndex(content, content[:8])
}

func TestAChangedByteInAnySyncedRecordIsDamage(t *testing.T) {
	dir := usedDirectory(t)
	path, good, seal := journalOf(t, dir)
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	must.Succeed(t, err)
	defer file.Close()
	for at := 0; at < seal; at += 7 {
		if at >= recordHead && at < 4096 {
			continue
		}
		_, err := file.WriteAt([]byte{good[at] ^ 4}, int64(at))
		must.Succeed(t, err)
		if err := openWhole(t, dir); !errors.Is(err, fsm.ErrDamaged) {
			t.Fatalf("byte %d of %d: %v", at, seal, err)
		}
		_, err = file.WriteAt(good[at:at+1], int64(at))
		must.Succeed(t, err)
	}
}

func TestARecordThatACrashCutOffIsDropped(t *testing.T) {
	for _, lost := range []int{1, 100, len(entryAt(lastEntry+1).Data) + 15} {
		dir := usedDirectory(t)
		s, err := store.Open(dir)
		must.Succeed(t, err)
		must.Succeed(t, s.Log.StoreLog(entryAt(lastEntry+1)))
		endBeforeSync, err := os.ReadFile(filepath.Join(dir, "journal.end"))
		must.Succeed(t, errors.Join(err, s.Log.StoreLog(entryAt(lastEntry+2)), s.Close()))

		path, content, seal := journalOf(t, dir)
		clear(content[seal-lost:])
		must.Succeed(t, errors.Join(os.WriteFile(path, content, 0o600), os.WriteFile(path+".end", endBeforeSync, 0o600)))
		s, err = store.Open(dir)
		must.Succeed(t, err)
		if last, err := s.Log.LastIndex(); last != lastEntry+1 {
			t.Errorf("with %d bytes lost the log ends at %d (%v)", lost, last, err)
		}
		must.Succeed(t, s.Close())
	}
}

func TestAZeroedEndOfTheJournalIsDamage(t *testing.T) {
	dir := usedDirectory(t)
	path, good, seal := journalOf(t, dir)
	lastRecord := bytes.LastIndex(good[:seal], good[:8])
	for _, from := range []int{4096, lastRecord, seal - 1} {
		bad := bytes.Clone(good)
		clear(bad[from:])
		must.Succeed(t, os.WriteFile(path, bad, 0o600))
		if err := openWhole(t, dir); !errors.Is(err, fsm.ErrDamaged) {
			t.Errorf("zeroed from byte %d of %d: %v", from, seal, err)
		}
	}
}

func TestALostOrDamagedRecordOfTheJournalsEndCostsNothing(t *testing.T) {
	flip := func(path string) error {
		content, err := os.ReadFile(path)
		must.Succeed(t, err)
		content[8] ^= 1
		return os.WriteFile(path, content, 0o600)
	}
	for _, damage := range []func(string) error{os.Remove, flip, func(path string) error { return os.Truncate(path, 5) }} {
		dir := usedDirectory(t)
		must.Succeed(t, damage(filepath.Join(dir, "journal.end")))
		must.Succeed(t, openWhole(t, dir))
	}
}

func TestTheLogBehavesLikeRaftsOwnThroughReopening(t *testing.T) {
	dir := t.TempDir()
	s, err := store.Open(dir)
	must.Succeed(t, err)
	defer func() { must.Succeed(t, s.Close()) }()
	s.Log.AllowEntryFiles()
	// One store serves all runs, so the journal fills up and is reused.
	model, next, term := raft.NewInmemStore(), uint64(1), uint64(1)

	rapid.Check(t, func(r *rapid.T) {
		for range 4 {
			switch action := rapid.IntRange(0, 9).Draw(r, "action"); {
			case action == 7 && next > 3:
				keep := next - rapid.Uint64Range(1, 2).Draw(r, "conflicting")
				must.Succeed(t, errors.Join(s.Log.DeleteRange(keep, next-1), model.DeleteRange(keep, next-1)))
				next, term = keep, term+1
			case action == 8:
				must.Succeed(t, s.Close())
				s, err = store.Open(dir)
				must.Succeed(t, err)
				s.Log.AllowEntryFiles()
			default:
				size := rapid.SampledFrom([]int{1, 10, 1000, 1000, 1000, 100_000, 300_000}).Draw(r, "size")
				entries := make([]*raft.Log, rapid.IntRange(1, 3).Draw(r, "count"))
				for i := range entries {
					entries[i] = &raft.Log{Index: next, Term: term, Data: bytes.Repeat([]byte{byte(next)}, size)}
					next++
				}
				must.Succeed(t, errors.Join(s.Log.StoreLogs(entries), model.StoreLogs(entries)))
			}
			if last, _ := s.Log.LastIndex(); last != next-1 {
				r.Fatalf("the log ends at %d, want %d", last, next-1)
			}
			for index := max(next, 9) - 8; index <= next; index++ {
				var got, want raft.Log
				gotErr, wantErr := s.Log.GetLog(index, &got), model.GetLog(index, &want)
				if !errors.Is(gotErr, wantErr) || got.Term != want.Term || !bytes.Equal(got.Data, want.Data) {
					r.Fatalf("entry %d: term %d (%v), want %d (%v)", index, got.Term, gotErr, want.Term, wantErr)
				}
			}
		}
	})
}

func TestCompactionReachesIntoTheJournal(t *testing.T) {
	s, err := store.Open(t.TempDir())
	must.Succeed(t, err)
	defer s.Close()
	for start := uint64(1); start < 7000; start += 1000 {
		entries := make([]*raft.Log, 1000)
		for i := range entries {
			entries[i] = entryAt(start + uint64(i))
		}
		must.Succeed(t, s.Log.StoreLogs(entries))
	}
	must.Succeed(t, s.Log.DeleteRange(1, 6990))
	first, _ := s.Log.FirstIndex()
	if last, _ := s.Log.LastIndex(); first != 6991 || last != 7000 {
		t.Fatalf("the log runs from %d to %d", first, last)
	}
}
