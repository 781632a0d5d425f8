package store

import (
	"errors"
	"os"
	"syscall"
)

// ErrNoRoom means that a snapshot would leave too little of the disk for the log.
var ErrNoRoom = errors.New("no room on the disk for a snapshot")

// Space describes the file system of a data directory, in bytes.
type Space struct {
	Total int64
	Free  int64
	// Reusable is free inside raft.db, which never shrinks. The log can use it, and a snapshot cannot.
	Reusable int64
	// Snapshot is taken by the latest snapshot, and Unfinished by those that are being written.
	Snapshot, Unfinished int64
}

// Reserve is the room that a node keeps for the log, so that it can still finish and delete what it holds.
func (s Space) Reserve() int64 {
	const share, least, most = 16, 16 << 20, 256 << 20
	return min(max(s.Total/share, least), most)
}

// LogRoom is how far the log can grow and leave half of the reserve.
func (s Space) LogRoom() int64 { return s.Free + s.Reusable - s.Reserve()/2 }

// Exhausted reports whether the log has less than a quarter of the reserve left.
func (s Space) Exhausted() bool { return s.Total > 0 && s.Free+s.Unfinished+s.Reusable < s.Reserve()/4 }

// FitsSnapshot reports whether a snapshot leaves room for the log. A small one may use the
// last of the disk, since it lets the log be dropped.
func (s Space) FitsSnapshot(bytes int64) bool {
	return bytes < s.Free && (bytes < syncBytes || bytes < s.LogRoom())
}

// Space measures the data directory's file system.
func (s *Store) Space() (Space, error) {
	space, err := statSpace(s.dir)
	if err != nil {
		return Space{}, err
	}
	space.Reusable = int64(s.bolt.Stats().FreeAlloc)
	space.Snapshot, space.Unfinished = s.Snapshots.LatestBytes(), s.Snapshots.unfinishedBytes.Load()
	return space, nil
}

func statSpace(dir string) (Space, error) {
	var stat syscall.Statfs_t
	if err := syscall.Statfs(dir, &stat); err != nil {
		return Space{}, &os.PathError{Op: "statfs", Path: dir, Err: err}
	}
	if stat.Blocks == 0 {
		return Space{}, errors.New("the file system does not report its size")
	}
	return Space{Total: int64(stat.Blocks) * blockBytes(&stat), Free: int64(stat.Bavail) * blockBytes(&stat)}, nil
}
