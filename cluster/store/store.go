// Package store is a node's data directory: its identity, Raft's log and
// votes in one Bolt file, a journal in front of that, and its latest snapshot.
//
// Every write is synced before it counts. Every log entry and snapshot is
// checksummed with its position, and all are checked at Open, so a node never
// starts on part of its data. One process at a time may open a directory.
package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"trivet/fsm"
)

const (
	logFile  = "raft.db"
	lockWait = 500 * time.Millisecond
	// mapBytes of address space spare Bolt the remapping that stalls all access as the file grows.
	mapBytes = 1 << 30
)

var errLocked = errors.New("locked by another trivet process")

// Store is an open data directory.
type Store struct {
	Log       *Log
	Snapshots *Snapshots

	dir  string
	bolt *raftboltdb.BoltStore
}

// Open opens dir, and creates it if need be.
func Open(dir string) (*Store, error) {
	s := &Store{dir: dir}
	if err := s.open(); err != nil {
		_ = s.Close()
		return nil, fmt.Errorf("data directory %s: %w", dir, err)
	}
	return s, nil
}

func (s *Store) open() (err error) {
	// Bolt trusts its file: damage shows as a panic or a fault.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%s is %w: %v", logFile, fsm.ErrDamaged, cause)
		}
	}()

	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return err
	}
	used, err := readFormat(s.dir)
	if err != nil {
		return err
	}
	if err := s.openBolt(); err != nil {
		return err
	}
	files, err := raft.NewFileSnapshotStoreWithLogger(s.dir, 1, hclog.NewNullLogger())
	if err != nil {
		return err
	}
	s.Snapshots = &Snapshots{dir: s.dir, files: files}
	s.Log = &Log{bolt: s.bolt, snapshots: s.Snapshots}

	latest, err := s.Snapshots.Latest()
	if err != nil {
		return err
	}
	if err := s.checkIdentity(used || latest != nil); err != nil {
		return err
	}
	if err := s.replayJournal(used); err != nil {
		return err
	}
	if err := s.Log.check(latest); err != nil {
		return err
	}
	if used {
		return nil
	}
	return writeFormat(s.dir)
}

func (s *Store) replayJournal(used bool) error {
	id, err := s.Identity()
	if err != nil {
		return err
	}
	journal, entries, err := openJournal(s.dir, !used && id.Boot == 0)
	if err != nil {
		return err
	}
	s.Log.journal = journal
	return s.Log.settle(entries)
}

func (s *Store) openBolt() error {
	path := filepath.Join(s.dir, logFile)
	if err := checkBoltFile(path); err != nil {
		return err
	}
	var err error
	s.bolt, err = raftboltdb.New(raftboltdb.Options{
		Path:                    path,
		MsgpackUseNewTimeFormat: true,
		BoltOptions: &bbolt.Options{
			Timeout: lockWait,
			// The file never shrinks, and its free list would be rewritten at every commit.
			NoFreelistSync:  true,
			FreelistType:    bbolt.FreelistMapType,
			InitialMmapSize: mapBytes,
		},
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return errLocked
	}
	return err
}

// Close releases the directory.
func (s *Store) Close() (err error) {
	if s.Log != nil && s.Log.journal != nil {
		s.Log.AwaitSync()
		s.Log.awaitCopy()
		err = s.Log.journal.file.Close()
	}
	if s.bolt != nil {
		err = errors.Join(err, s.bolt.Close())
	}
	return err
}
