package store

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"

	"github.com/hashicorp/raft"

	"trivet/fsm"
)

// Snapshots is Raft's file store. That checksums a snapshot's content but not
// its position or members, so each file here starts with a checksum of those.
type Snapshots struct {
	dir   string // the data directory
	files *raft.FileSnapshotStore
}

var _ raft.SnapshotStore = (*Snapshots)(nil)

// Create implements [raft.SnapshotStore].
func (s *Snapshots) Create(version raft.SnapshotVersion, index, term uint64,
	members raft.Configuration, membersIndex uint64, transport raft.Transport,
) (raft.SnapshotSink, error) {
	sink, err := s.files.Create(version, index, term, members, membersIndex, transport)
	if err != nil {
		return nil, err
	}
	meta := raft.SnapshotMeta{Index: index, Term: term, Configuration: members, ConfigurationIndex: membersIndex}
	if _, err := sink.Write(metaSum(&meta)); err != nil {
		_ = sink.Cancel()
		return nil, err
	}
	// Raft's sink hides its file, but a sync through another handle does as well.
	file, err := os.OpenFile(filepath.Join(s.dir, snapshotPath(sink.ID())+".tmp", "state.bin"), os.O_WRONLY, 0)
	if err != nil {
		return nil, errors.Join(err, sink.Cancel())
	}
	return &steadySink{SnapshotSink: sink, file: file}, nil
}

// steadySink syncs as it goes. One sync of a whole snapshot would keep the disk
// from the log for as long as that takes.
type steadySink struct {
	raft.SnapshotSink
	file     *os.File
	unsynced int
}

func (s *steadySink) Write(data []byte) (int, error) {
	const syncBytes = 2 << 20
	written, err := s.SnapshotSink.Write(data)
	if s.unsynced += written; err == nil && s.unsynced >= syncBytes {
		s.unsynced, err = 0, syncData(s.file)
	}
	return written, err
}

func (s *steadySink) Close() error {
	defer s.file.Close()
	return s.SnapshotSink.Close()
}

func (s *steadySink) Cancel() error {
	defer s.file.Close()
	return s.SnapshotSink.Cancel()
}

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

func snapshotPath(id string) string { return filepath.Join("snapshots", id) }

func metaSum(meta *raft.SnapshotMeta) []byte {
	text := fmt.Appendf(nil, "%d %d %d", meta.Index, meta.Term, meta.ConfigurationIndex)
	for _, server := range meta.Configuration.Servers {
		text = fmt.Appendf(text, " %d %s %s", int(server.Suffrage), server.ID, server.Address)
	}
	return valueSum(nil, text)
}
