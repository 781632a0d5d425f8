package store

import (
	"os"
	"path/filepath"
)

// A node needs a little room to start, since it copies its journal into Bolt, and more to log the
// commands that delete data. The ballast is a file of zeros that holds that room in case the disk fills up.
const (
	ballastFile  = "ballast"
	ballastBytes = journalBytes * 3 / 2
)

// KeepBallast makes the ballast, unless it is there. It is only a precaution, so it may fail unseen.
func (s *Store) KeepBallast() {
	path := filepath.Join(s.dir, ballastFile)
	if info, err := os.Stat(path); err == nil && info.Size() == ballastBytes {
		return
	}
	if writeZeros(path, ballastBytes) != nil {
		_ = os.Remove(path)
	}
}

func (s *Store) dropBallastIfNeeded() {
	if space, err := statSpace(s.dir); err == nil && space.Free < ballastBytes {
		_ = os.Remove(filepath.Join(s.dir, ballastFile)) // there may be none
	}
}
