package store_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashicorp/raft"

	"trivet/cluster/store"
	"trivet/fsm"
	"trivet/test/must"
)

const (
	firstEntry, snapshotIndex, lastEntry = 41, 50, 140
	journaled                            = 3 // of the last entries
	storedTerm                           = 7
)

var termKey = []byte("CurrentTerm")

func entryAt(index uint64) *raft.Log {
	return &raft.Log{Index: index, Term: storedTerm, Data: bytes.Repeat(fmt.Appendf(nil, "entry %d;", index), 20)}
}

func takeSnapshot(t *testing.T, s *store.Store, index, term uint64) {
	t.Helper()
	members := raft.Configuration{Servers: []raft.Server{{ID: "a", Address: "a"}}}
	_, transport := raft.NewInmemTransport("a")
	sink, err := s.Snapshots.Create(raft.SnapshotVersionMax, index, term, members, 1, transport)
	must.Succeed(t, err)
	must.Succeed(t, fsm.New().Save(sink))
	must.Succeed(t, sink.Close())
}

// usedDirectory holds a snapshot, a log that overlaps it, and a term.
func usedDirectory(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	s, err := store.Open(dir)
	must.Succeed(t, err)
	var entries []*raft.Log
	for index := uint64(firstEntry); index <= lastEntry; index++ {
		entries = append(entries, entryAt(index))
	}
	must.Succeed(t, s.Log.SetUint64(termKey, storedTerm))
	must.Succeed(t, s.Log.StoreLogs(entries[:len(entries)-journaled]))
	takeSnapshot(t, s, snapshotIndex, storedTerm)
	must.Succeed(t, s.Close())

	s, err = store.Open(dir) // which moves those entries into Bolt
	must.Succeed(t, err)
	for _, entry := range entries[len(entries)-journaled:] {
		must.Succeed(t, s.Log.StoreLog(entry))
	}
	must.Succeed(t, s.Close())
	return dir
}

// openWhole returns the error of opening dir, and fails the test if it opens with anything missing.
func openWhole(t *testing.T, dir string) error {
	t.Helper()
	return openWholeWith(t, dir, store.Open)
}

func openWholeWith(t *testing.T, dir string, open func(string) (*store.Store, error)) error {
	t.Helper()
	s, err := open(dir)
	if err != nil {
		return err
	}
	defer s.Close()
	_, snapshot, err := s.Snapshots.Load()
	if err != nil {
		return err
	}
	term, err := s.Log.GetUint64(termKey)
	if errors.Is(err, fsm.ErrDamaged) {
		return err
	}
	if term != storedTerm || snapshot.Index != snapshotIndex {
		t.Fatalf("opened with term %d (%v) and a snapshot at %d", term, err, snapshot.Index)
	}
	for index := uint64(snapshotIndex + 1); index <= lastEntry; index++ {
		var entry raft.Log
		if err := s.Log.GetLog(index, &entry); err != nil || !bytes.Equal(entry.Data, entryAt(index).Data) {
			t.Fatalf("opened with a bad entry %d: %v", index, err)
		}
	}
	return nil
}

func TestAChangedLogFileOpensWholeOrIsNamed(t *testing.T) {
	dir := usedDirectory(t)
	must.Succeed(t, openWhole(t, dir))
	path := filepath.Join(dir, "raft.db")
	good, err := os.ReadFile(path)
	must.Succeed(t, err)
	used := len(bytes.TrimRight(good, "\x00"))
	good = good[:(used/os.Getpagesize()+1)*os.Getpagesize()]

	random, refused := rand.New(rand.NewPCG(1, 2)), 0
	for trial := range 300 {
		bad, at := bytes.Clone(good), random.IntN(used)
		switch trial % 3 {
		case 0:
			bad = bad[:at]
		case 1: // among a page's header and its first elements
			bad[at-at%os.Getpagesize()+random.IntN(80)] ^= 1 << random.IntN(8)
		default:
			bad[at] ^= 1 << random.IntN(8)
		}
		must.Succeed(t, os.Remove(path)) // a panic in Bolt leaves the old file locked until the process ends
		must.Succeed(t, os.WriteFile(path, bad, 0o600))
		if err := openWhole(t, dir); err != nil {
			refused++
			if !errors.Is(err, fsm.ErrDamaged) || !strings.Contains(err.Error(), "raft.db") {
				t.Fatalf("trial %d: %v", trial, err)
			}
		}
	}
	if refused < 100 {
		t.Fatalf("only %d changes were refused", refused)
	}
}

func TestALostOrChangedFileIsNamed(t *testing.T) {
	replace := func(old, with string) func(string) error {
		return func(path string) error {
			content, err := os.ReadFile(path)
			if err != nil || !bytes.Contains(content, []byte(old)) {
				return fmt.Errorf("%q is not in %s: %w", old, path, err)
			}
			return os.WriteFile(path, bytes.Replace(content, []byte(old), []byte(with), 1), 0o600)
		}
	}
	for _, c := range []struct {
		pattern string
		damage  func(string) error
		want    string
	}{
		{"raft.db", os.Remove, "raft.db is damaged"},
		{"raft.db", func(path string) error { return os.Truncate(path, 0) }, "raft.db is damaged"},
		{"journal", os.Remove, "journal is damaged"},
		{"journal", func(path string) error { return os.Truncate(path, 8192) }, "journal is damaged"},
		{"snapshots/*", os.RemoveAll, "snapshot is missing"},
		{"snapshots/*/meta.json", func(path string) error { return os.Truncate(path, 9) }, "snapshot is missing"},
		{"snapshots/*/meta.json", replace(`"Index":50`, `"Index":51`), "meta.json does not match"},
		{"snapshots/*/state.bin", replace("trivet", "trivot"), "snapshots/"},
		{"snapshots/*/state.bin", func(path string) error { return os.Truncate(path, 20) }, "snapshots/"},
		{"format", replace("1", "3"), "upgrade this node"},
	} {
		dir := usedDirectory(t)
		paths, _ := filepath.Glob(filepath.Join(dir, c.pattern))
		must.Succeed(t, c.damage(paths[0]))
		for _, err := range []error{openWholeWith(t, dir, store.OpenReadOnly), openWhole(t, dir)} {
			if err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("%s: got %v, want %q", c.pattern, err, c.want)
			}
		}
	}
}

func TestOpeningReadOnlyChangesNoFile(t *testing.T) {
	contents := func(dir string) map[string]string {
		files := map[string]string{}
		must.Succeed(t, filepath.WalkDir(dir, func(path string, _ os.DirEntry, err error) error {
			content, _ := os.ReadFile(path) // a directory has none
			files[path] = string(content)
			return err
		}))
		return files
	}
	dir := usedDirectory(t)
	before := contents(dir)
	must.Succeed(t, openWholeWith(t, dir, store.OpenReadOnly))
	if !maps.Equal(before, contents(dir)) {
		t.Error("the directory has changed")
	}
	if _, err := store.OpenReadOnly(t.TempDir()); err == nil {
		t.Error("an empty directory was opened")
	}
}

func TestAProbeLeavesTheLogAsItWas(t *testing.T) {
	dir := usedDirectory(t)
	s, err := store.Open(dir)
	must.Succeed(t, err)
	must.Succeed(t, errors.Join(s.Log.Probe(), s.Log.StoreLog(entryAt(lastEntry+1)), s.Log.Probe(), s.Close()))
	s, err = store.OpenReadOnly(dir)
	must.Succeed(t, err)
	defer s.Close()
	if last, err := s.Log.LastIndex(); last != lastEntry+1 {
		t.Fatalf("the log ends at %d (%v)", last, err)
	}
}

func TestALogThatASnapshotReplacedIsDropped(t *testing.T) {
	for name, at := range map[string][2]uint64{"past its end": {lastEntry + 9, storedTerm}, "in conflict": {lastEntry - 1, storedTerm + 1}} {
		dir := usedDirectory(t)
		s, err := store.Open(dir)
		must.Succeed(t, err)
		takeSnapshot(t, s, at[0], at[1])
		must.Succeed(t, s.Close())

		s, err = store.Open(dir)
		must.Succeed(t, err)
		if last, err := s.Log.LastIndex(); last != 0 || err != nil {
			t.Errorf("%s: the log still ends at %d (%v)", name, last, err)
		}
		must.Succeed(t, s.Close())
	}
}

func TestASecondOpenIsRefusedAndAMissingKeyKeepsRaftsText(t *testing.T) {
	dir := t.TempDir()
	s, err := store.Open(dir)
	must.Succeed(t, err)
	defer s.Close()
	if _, err := store.Open(dir); err == nil || !strings.Contains(err.Error(), dir+": locked") {
		t.Errorf("second open: %v", err)
	}
	if _, err := s.Log.GetUint64(termKey); err == nil || err.Error() != "not found" {
		t.Errorf("missing key: %v", err)
	}
}
