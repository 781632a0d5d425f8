package store_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashicorp/raft"

	"trivet/cluster/store"
	"trivet/fsm"
	"trivet/test/must"
)

const largeEntries, largeBytes = 4, 5 << 20

func largeEntry(index uint64) *raft.Log {
	return &raft.Log{Index: index, Term: 2, Data: bytes.Repeat([]byte{byte(index)}, largeBytes)}
}

func withLargeEntries(t *testing.T, allowFiles bool) (dir string) {
	t.Helper()
	dir = t.TempDir()
	s, err := store.Open(dir)
	must.Succeed(t, err)
	if allowFiles {
		s.Log.AllowEntryFiles()
	}
	for index := uint64(1); index <= largeEntries; index++ {
		must.Succeed(t, s.Log.StoreLog(largeEntry(index)))
	}
	must.Succeed(t, s.Close())
	return dir
}

func entryFiles(dir string) []string {
	paths, _ := filepath.Glob(filepath.Join(dir, "entries", "*"))
	return paths
}

func TestLargeEntriesStayOutOfBoltAndGiveTheirSpaceBack(t *testing.T) {
	dir := withLargeEntries(t, true)
	if info, err := os.Stat(filepath.Join(dir, "raft.db")); err != nil || info.Size() > largeEntries*largeBytes {
		t.Fatalf("raft.db: %v, %v", info.Size(), err)
	}
	orphan := filepath.Join(dir, "entries", "5-2") // as after a crash before Bolt had its entry
	must.Succeed(t, os.WriteFile(orphan, []byte("half"), 0o600))
	s, err := store.Open(dir)
	must.Succeed(t, err)
	defer s.Close()
	must.Succeed(t, errors.Join(s.Log.DeleteRange(4, 4), s.Log.DeleteRange(1, 2)))
	var entry raft.Log
	must.Succeed(t, s.Log.GetLog(3, &entry))
	if left := entryFiles(dir); len(left) != 1 || !bytes.Equal(entry.Data, largeEntry(3).Data) {
		t.Fatalf("entry 3 has %d bytes, and these files are left: %v", len(entry.Data), left)
	}
}

func TestOnlyEntryFilesShutOlderReleasesOut(t *testing.T) {
	for allowFiles, want := range map[bool]string{false: "format 1", true: "format 2"} {
		dir := withLargeEntries(t, allowFiles)
		format, err := os.ReadFile(filepath.Join(dir, "format"))
		if err != nil || !strings.Contains(string(format), want) || len(entryFiles(dir)) > 0 != allowFiles {
			t.Errorf("files allowed: %v; the directory has %q and %v (%v)", allowFiles, format, entryFiles(dir), err)
		}
	}
}

func TestALostOrChangedEntryFileIsNamed(t *testing.T) {
	for _, damage := range []func(string) error{os.Remove, func(path string) error { return os.Truncate(path, largeBytes-1) }} {
		dir := withLargeEntries(t, true)
		must.Succeed(t, damage(filepath.Join(dir, "entries", "2-2")))
		if _, err := store.Open(dir); !errors.Is(err, fsm.ErrDamaged) || !strings.Contains(err.Error(), "entries/2-2") {
			t.Error(err)
		}
	}
}
