package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hashicorp/raft"
)

const (
	// largeEntryBytes is the size above which an entry's data has a file of its own.
	largeEntryBytes = 256 << 10
	largeDir        = "entries"
	largeName       = "%d-%d" // index and term
	// largeMark follows the checksum of an entry whose data is not in Bolt.
	largeMark = 'f'
)

// largeEntries keeps the data of large entries beside Bolt, one file each.
//
// Bolt rewrites a whole leaf to add a key, and never splits a leaf of up to four. So each append
// would copy the four entries before it, in memory and on the disk. Nor would its file give
// the space back afterwards.
//
// A file is synced before Bolt has its entry, and removed after Bolt has dropped it.
type largeEntries struct {
	dir     string // the data directory
	allowed atomic.Bool

	preparing sync.Mutex
	names     *os.File // the directory, once it and the format file are in place
}

// AllowEntryFiles lets large entries have files of their own. Older releases cannot read those,
// so call it only once the cluster's feature level has shut them out.
func (l *Log) AllowEntryFiles() { l.large.allowed.Store(true) }

func (e *largeEntries) takes(entry *raft.Log) bool {
	return len(entry.Data) > largeEntryBytes && e.allowed.Load()
}

func (e *largeEntries) name(entry *raft.Log) string {
	return filepath.Join(largeDir, fmt.Sprintf(largeName, entry.Index, entry.Term))
}

// write stores an entry's data and its name.
func (e *largeEntries) write(entry *raft.Log) error {
	if err := e.prepare(); err != nil {
		return err
	}
	file, err := os.OpenFile(filepath.Join(e.dir, e.name(entry)), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	// It may be there already, with the same content, and so is not emptied first.
	_, err = file.Write(entry.Data)
	return errors.Join(err, file.Truncate(int64(len(entry.Data))), file.Sync(), file.Close(), e.names.Sync())
}

func (e *largeEntries) prepare() (err error) {
	e.preparing.Lock()
	defer e.preparing.Unlock()
	if e.names != nil {
		return nil
	}
	if err := os.MkdirAll(filepath.Join(e.dir, largeDir), 0o700); err != nil {
		return err
	}
	if err := writeFormat(e.dir, formatWithEntryFiles); err != nil { // which also syncs the new directory's name
		return err
	}
	e.names, err = os.Open(filepath.Join(e.dir, largeDir))
	return err
}

func (e *largeEntries) close() {
	if e.names != nil {
		_ = e.names.Close() // nothing was written through it
	}
}

// read waits if clients have taken all the files that the process may open.
func (e *largeEntries) read(entry *raft.Log) ([]byte, error) {
	const retryPause = 10 * time.Millisecond
	for {
		data, err := os.ReadFile(filepath.Join(e.dir, e.name(entry)))
		if !outOfFiles(err) {
			return data, err
		}
		time.Sleep(retryPause)
	}
}

func outOfFiles(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

// removeWhere removes the files whose entries are gone.
func (e *largeEntries) removeWhere(gone func(index, term uint64) bool) error {
	files, err := os.ReadDir(filepath.Join(e.dir, largeDir))
	if errors.Is(err, fs.ErrNotExist) || outOfFiles(err) {
		return nil // if there are any, they go at the next start
	}
	for _, file := range files {
		var index, term uint64
		if _, err := fmt.Sscanf(file.Name(), largeName, &index, &term); err == nil && gone(index, term) {
			_ = os.Remove(filepath.Join(e.dir, largeDir, file.Name())) // another deletion may have been first
		}
	}
	return err
}
