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

	bolterrors "go.etcd.io/bbolt/errors"

	"trivet/fsm"
)

const (
	logFile  = "raft.db"
	lockWait = 500 * time.Millisecond
)

var errLocked = errors.New("locked by another trivet process")

// Store is an open data directory.
type Store struct {
	Log       *Log
	Snapshots *Snapshots

	dir  string
	bolt *boltFile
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
	s.Snapshots, err = openSnapshots(s.dir, s.Space)
	if err != nil {
		return err
	}
	if err := s.bolt.createBuckets(); err != nil {
		return err
	}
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
		return s.Snapshots.files.ReapSnapshots() // a crash may have left the one before the latest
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
	s.bolt, err = openBoltFile(path)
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
		err = s.Log.journal.close()
	}
	if s.bolt != nil {
		err = errors.Join(err, s.bolt.Close())
	}
	return err
}
