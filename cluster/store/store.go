// Package store is a node's data directory: its identity, Raft's log and
// votes in one Bolt file, a journal in front of that, a file for each large
// entry, and its latest snapshot.
//
// Every write is synced before it counts. Every log entry and snapshot is
// checksummed with its position, and all are checked at Open, so a node never
// starts on part of its data. One process at a time may open a directory.
package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"trivet/fsm"
)

const (
	logFile  = "raft.db"
	lockWait = 500 * time.Millisecond
)

var (
	errLocked      = errors.New("locked by another trivet process")
	errLogFileLost = fmt.Errorf("%s is %w: it is missing or has been emptied", logFile, fsm.ErrDamaged)
)

// Store is an open data directory.
type Store struct {
	Log       *Log
	Snapshots *Snapshots

	dir  string
	bolt *raftboltdb.BoltStore
}

// Open opens dir, and creates it if need be.
func Open(dir string) (*Store, error) { return openWith(dir, (*Store).openForWriting) }

// OpenReadOnly makes all the checks of Open, and changes no file. The result must not be written to.
// A log that the snapshot has superseded, which Open would drop, stays.
func OpenReadOnly(dir string) (*Store, error) { return openWith(dir, (*Store).openForReading) }

func openWith(dir string, open func(*Store) error) (_ *Store, err error) {
	s := &Store{dir: dir}
	// Bolt trusts its file: damage shows as a panic or a fault.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%s is %w: %v", logFile, fsm.ErrDamaged, cause)
		}
		if err != nil {
			_ = s.Close()
			err = fmt.Errorf("data directory %s: %w", dir, err)
		}
	}()
	if err := open(s); err != nil {
		return nil, err
	}
	return s, nil
}

func (s *Store) openForReading() error {
	used, err := readFormat(s.dir)
	if err != nil {
		return err
	}
	if !used {
		return errors.New("no node has used it")
	}
	if info, err := os.Stat(filepath.Join(s.dir, logFile)); errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0 {
		return errLogFileLost
	}
	s.bolt, err = openBolt(filepath.Join(s.dir, logFile), true)
	if err != nil {
		return err
	}
	if err := s.openSnapshotsAndLog(); err != nil {
		return err
	}
	if err := s.checkIdentity(true); err != nil {
		return err
	}
	journaled, err := readJournal(s.dir)
	if err != nil {
		return err
	}
	inBolt, err := s.bolt.LastIndex()
	if err != nil {
		return err
	}
	// After a crash in a flush, Bolt has all of the journal and may have more.
	tail := slices.DeleteFunc(journaled, func(entry raft.Log) bool { return entry.Index <= inBolt })
	s.Log.tail.Store(&tail)
	latest, err := s.Snapshots.Latest()
	if err == nil {
		_, err = s.Log.check(latest)
	}
	return err
}

func (s *Store) openForWriting() error {
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return err
	}
	used, err := readFormat(s.dir)
	if err != nil {
		return err
	}
	s.bolt, err = openBolt(filepath.Join(s.dir, logFile), false)
	if err != nil {
		return err
	}
	if err := removeUnfinishedSnapshots(s.dir); err != nil {
		return err
	}
	s.dropBallastIfNeeded()
	if err := s.openSnapshotsAndLog(); err != nil {
		return err
	}
	makePrivate(filepath.Join(s.dir, snapshotsDir))

	latest, err := s.Snapshots.Latest()
	if err != nil {
		return err
	}
	if latest != nil {
		s.Snapshots.latestBytes.Store(latest.Size)
	}
	if err := s.checkIdentity(used || latest != nil); err != nil {
		return err
	}
	if err := s.replayJournal(used); err != nil {
		return err
	}
	superseded, err := s.Log.check(latest)
	if superseded {
		err = s.Log.Clear()
	}
	if err != nil {
		return err
	}
	if used {
		// A crash may have left the snapshot before the latest, or files of entries that Bolt does not have.
		return errors.Join(s.Snapshots.files.ReapSnapshots(), s.Log.large.removeWhere(func(index, term uint64) bool { return !s.Log.inBolt(index, term) }))
	}
	return writeFormat(s.dir, formatVersion)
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
	return s.Log.flush(entries)
}

func (s *Store) openSnapshotsAndLog() error {
	files, err := raft.NewFileSnapshotStoreWithLogger(s.dir, 1, hclog.NewNullLogger())
	s.Snapshots = &Snapshots{dir: s.dir, files: files, space: s.Space}
	s.Log = &Log{bolt: s.bolt, large: &largeEntries{dir: s.dir}, snapshots: s.Snapshots}
	s.Log.mapped.path = filepath.Join(s.dir, logFile)
	return err
}

// Close releases the directory.
func (s *Store) Close() (err error) {
	if s.Log != nil && s.Log.journal != nil {
		s.Log.AwaitSync()
		s.Log.awaitCopy()
		s.Log.large.close()
		err = s.Log.journal.close()
	}
	switch {
	case s.Log != nil:
		err = errors.Join(err, s.Log.mapped.mayMove(s.bolt.Close))
	case s.bolt != nil:
		err = errors.Join(err, s.bolt.Close())
	}
	return err
}
