package store

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"trivet/fsm"
)

// Snapshots is Raft's file store. That checksums a snapshot's content but not
// its position or members, so each file here starts with a checksum of those.
type Snapshots struct {
	dir   string // the data directory
	files *raft.FileSnapshotStore
	space func() (Space, error)

	latestBytes, unfinishedBytes atomic.Int64
}

const (
	snapshotsDir     = "snapshots"
	unfinishedSuffix = ".tmp"
	// syncBytes of a snapshot are written between two syncs, and two looks at the free space.
	syncBytes = 2 << 20
)

// removeUnfinishedSnapshots clears away what a crash has left. The caller must hold the directory's lock.
func removeUnfinishedSnapshots(dir string) error { return removeSnapshots(dir, "*"+unfinishedSuffix) }

// makePrivate keeps other users from snapshots, which hold passwords and tokens. Raft makes
// its files readable to all, and the data directory may have been made by somebody else.
func makePrivate(root string) {
	_ = filepath.WalkDir(root+string(filepath.Separator), func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
		case entry.IsDir():
			_ = os.Chmod(path, 0o700) // some file systems have no modes
		case entry.Type().IsRegular():
			_ = os.Chmod(path, 0o600)
		}
		return nil
	})
}

func removeSnapshots(dir, pattern string) error {
	names, err := fs.Glob(os.DirFS(filepath.Join(dir, snapshotsDir)), pattern)
	for _, name := range names {
		err = errors.Join(err, os.RemoveAll(filepath.Join(dir, snapshotPath(name))))
	}
	return err
}

func (s *Snapshots) unfinishedPath(id string) string {
	return filepath.Join(s.dir, snapshotPath(id)+unfinishedSuffix)
}

var _ raft.SnapshotStore = (*Snapshots)(nil)

// Create implements [raft.SnapshotStore].
func (s *Snapshots) Create(version raft.SnapshotVersion, index, term uint64,
	members raft.Configuration, membersIndex uint64, transport raft.Transport,
) (raft.SnapshotSink, error) {
	sink, err := s.files.Create(version, index, term, members, membersIndex, transport)
	if err != nil {
		// Raft does not say which directory it made, but names it TERM-INDEX-TIME.
		return nil, errors.Join(err, removeSnapshots(s.dir, fmt.Sprintf("%d-%d-*%s", term, index, unfinishedSuffix)))
	}
	steady := &steadySink{SnapshotSink: sink, dir: s.unfinishedPath(sink.ID()), store: s}
	// Raft's sink hides its file, but a sync through another handle does as well.
	steady.file, err = os.OpenFile(filepath.Join(steady.dir, "state.bin"), os.O_WRONLY, 0)
	if err == nil {
		makePrivate(steady.dir)
		meta := raft.SnapshotMeta{Index: index, Term: term, Configuration: members, ConfigurationIndex: membersIndex}
		_, err = sink.Write(metaSum(&meta))
	}
	if err != nil {
		return nil, errors.Join(err, steady.Cancel())
	}
	return steady, nil
}

// steadySink syncs as it goes, since one sync of a whole snapshot would keep the disk from the log
// for as long as that takes. It fails before the disk is full, and then leaves nothing behind.
type steadySink struct {
	raft.SnapshotSink
	dir      string
	store    *Snapshots
	file     *os.File
	written  int64
	unsynced int
	ended    bool
}

func (s *steadySink) Write(data []byte) (int, error) {
	if s.unsynced+len(data) >= syncBytes {
		if err := syncData(s.file); err != nil {
			return 0, err
		}
		s.unsynced = 0
		if space, err := s.store.space(); err == nil && !space.FitsSnapshot(int64(max(syncBytes, len(data)))) {
			return 0, ErrNoRoom
		}
	}
	written, err := s.SnapshotSink.Write(data)
	s.unsynced += written
	s.written += int64(written)
	s.store.unfinishedBytes.Add(int64(written))
	return written, err
}

func (s *steadySink) Close() error {
	defer s.cleanUp()
	return s.SnapshotSink.Close()
}

func (s *steadySink) Cancel() error {
	defer s.cleanUp()
	return s.SnapshotSink.Cancel()
}

// cleanUp removes the snapshot unless it was finished, which has moved it. After a failed write,
// Raft's sink leaves the directory, and keeps the file open until it is collected. The file
// is emptied too, since its blocks would stay in use for that long.
func (s *steadySink) cleanUp() {
	if s.ended {
		return // Raft ends a snapshot twice
	}
	s.ended = true
	if _, err := os.Stat(strings.TrimSuffix(s.dir, unfinishedSuffix)); errors.Is(err, fs.ErrNotExist) {
		_ = s.file.Truncate(0)
		_ = os.RemoveAll(s.dir) // or else at the next start
	} else {
		s.store.latestBytes.Store(s.written)
	}
	s.store.unfinishedBytes.Add(-s.written)
	_ = s.file.Close()
}

// LatestBytes returns the size of the newest snapshot, or 0.
func (s *Snapshots) LatestBytes() int64 { return s.latestBytes.Load() }

// List implements [raft.SnapshotStore].
func (s *Snapshots) List() ([]*raft.SnapshotMeta, error) { return s.files.List() }

// Open implements [raft.SnapshotStore].
func (s *Snapshots) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	meta, content, err := s.files.Open(id)
	if err != nil {
		return nil, nil, fmt.Errorf("%s is %w: %w", snapshotPath(id), fsm.ErrDamaged, err)
	}
	sum := make([]byte, crc32.Size)
	if _, err := io.ReadFull(content, sum); err != nil || !bytes.Equal(sum, metaSum(meta)) {
		_ = content.Close()
		return nil, nil, fmt.Errorf("%s is %w: meta.json does not match state.bin", snapshotPath(id), fsm.ErrDamaged)
	}
	meta.Size -= crc32.Size
	return meta, content, nil
}

// Latest describes the newest snapshot, or returns nil if there is none.
func (s *Snapshots) Latest() (*raft.SnapshotMeta, error) {
	all, err := s.List()
	if err != nil || len(all) == 0 {
		return nil, err
	}
	return all[0], nil
}

// Load returns the state in the newest snapshot, or empty state and a zero description.
func (s *Snapshots) Load() (*fsm.Machine, *raft.SnapshotMeta, error) {
	latest, err := s.Latest()
	if err != nil || latest == nil {
		return fsm.New(), &raft.SnapshotMeta{}, err
	}
	meta, content, err := s.Open(latest.ID)
	if err != nil {
		return nil, nil, err
	}
	defer func() { _ = content.Close() }()
	machine, err := fsm.Load(content)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", snapshotPath(latest.ID), err)
	}
	return machine, meta, nil
}

func snapshotPath(id string) string { return filepath.Join(snapshotsDir, id) }

func metaSum(meta *raft.SnapshotMeta) []byte {
	text := fmt.Appendf(nil, "%d %d %d", meta.Index, meta.Term, meta.ConfigurationIndex)
	for _, server := range meta.Configuration.Servers {
		text = fmt.Appendf(text, " %d %s %s", int(server.Suffrage), server.ID, server.Address)
	}
	return valueSum(nil, text)
}
