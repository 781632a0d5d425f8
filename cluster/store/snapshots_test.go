package store

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashicorp/raft"

	"trivet/test/must"
)

func beginSnapshot(t *testing.T, s *Store, index uint64) raft.SnapshotSink {
	t.Helper()
	_, transport := raft.NewInmemTransport("a")
	sink, err := s.Snapshots.Create(raft.SnapshotVersionMax, index, 1, raft.Configuration{}, 1, transport)
	must.Succeed(t, err)
	return sink
}

func requireOnlySnapshot(t *testing.T, dir, id string) {
	t.Helper()
	names, err := os.ReadDir(filepath.Join(dir, snapshotsDir))
	if err != nil || len(names) != 1 || names[0].Name() != id {
		t.Fatalf("the snapshots are %v (%v), want only %s", names, err, id)
	}
}

func TestOpenRemovesWhatACrashLeftOfSnapshots(t *testing.T) {
	dir := t.TempDir()
	s, err := Open(dir)
	must.Succeed(t, err)
	older := beginSnapshot(t, s, 1)
	must.Succeed(t, older.Close())
	olderPath, kept := filepath.Join(dir, snapshotPath(older.ID())), t.TempDir()
	must.Succeed(t, os.CopyFS(kept, os.DirFS(olderPath)))
	latest := beginSnapshot(t, s, 2)
	must.Succeed(t, errors.Join(latest.Close(), os.CopyFS(olderPath, os.DirFS(kept))))
	beginSnapshot(t, s, 3)
	must.Succeed(t, s.Close())

	s, err = Open(dir)
	must.Succeed(t, err)
	defer s.Close()
	requireOnlySnapshot(t, dir, latest.ID())
}

func TestASnapshotStopsBeforeTheDiskIsFullAndLeavesNothing(t *testing.T) {
	const diskBytes, piece = 32 << 20, 64 << 10
	dir := t.TempDir()
	s, err := Open(dir)
	must.Succeed(t, err)
	defer s.Close()
	good := beginSnapshot(t, s, 1)
	must.Succeed(t, good.Close())

	space := Space{Total: diskBytes, Free: diskBytes}
	s.Snapshots.space = func() (Space, error) { return space, nil }
	sink := beginSnapshot(t, s, 2)
	for ; err == nil && space.Free > 0; space.Free -= piece {
		_, err = sink.Write(make([]byte, piece))
	}
	if !errors.Is(err, ErrNoRoom) || space.Free < space.Reserve()/3 || space.Free > space.Reserve() {
		t.Fatalf("with %d bytes free: %v", space.Free, err)
	}
	must.Succeed(t, sink.Cancel())
	requireOnlySnapshot(t, dir, good.ID())
}

func TestASnapshotThatCannotBeFinishedLeavesNothing(t *testing.T) {
	dir := t.TempDir()
	s, err := Open(dir)
	must.Succeed(t, err)
	defer s.Close()
	good := beginSnapshot(t, s, 1)
	must.Succeed(t, good.Close())

	sink := beginSnapshot(t, s, 2)
	meta := filepath.Join(s.Snapshots.unfinishedPath(sink.ID()), "meta.json")
	must.Succeed(t, errors.Join(os.Remove(meta), os.Mkdir(meta, 0o700)))
	if sink.Close() == nil {
		t.Fatal("a snapshot without its description was finished")
	}
	requireOnlySnapshot(t, dir, good.ID())
}

func TestOldAndNewSnapshotsArePrivate(t *testing.T) {
	dir := t.TempDir()
	eachPath := func(visit func(path string, mode os.FileMode)) {
		must.Succeed(t, filepath.Walk(dir, func(path string, info os.FileInfo, err error) error {
			if err == nil && strings.Contains(path, string(filepath.Separator)+snapshotsDir) {
				visit(path, info.Mode())
			}
			return err
		}))
	}
	requirePrivate := func(path string, mode os.FileMode) {
		if mode&0o077 != 0 {
			t.Errorf("%s has the mode %v", path, mode)
		}
	}
	s, err := Open(dir)
	must.Succeed(t, err)
	must.Succeed(t, errors.Join(beginSnapshot(t, s, 1).Close(), s.Close()))
	eachPath(requirePrivate)

	eachPath(func(path string, _ os.FileMode) { must.Succeed(t, os.Chmod(path, 0o755)) }) // as older releases left them
	s, err = Open(dir)
	must.Succeed(t, err)
	defer s.Close()
	eachPath(requirePrivate)
}
