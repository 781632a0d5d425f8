package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"os"
	"syscall"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"trivet/fsm"
)

// checkBoltFile finds the damage that opening for writing would hide, or report
// by a panic on a goroutine of Bolt's own, where nothing can recover it.
func checkBoltFile(path string) error {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0 {
		return nil
	}
	db, err := bbolt.Open(path, 0, &bbolt.Options{ReadOnly: true, Timeout: lockWait})
	if err != nil {
		return explainBoltError(err)
	}
	defer func() { _ = db.Close() }()

	err = errors.Join(checkMetaPages(path, db.Info().PageSize), db.View(func(tx *bbolt.Tx) error {
		if tx.Size() > info.Size() {
			return errors.New("cut short")
		}
		return tx.ForEach(func(_ []byte, bucket *bbolt.Bucket) error { return checkKeyOrder(bucket) })
	}))
	return explainBoltError(err)
}

func explainBoltError(err error) error {
	var fromSystem syscall.Errno
	switch {
	case err == nil || errors.As(err, &fromSystem):
		return err
	case errors.Is(err, bolterrors.ErrTimeout):
		return errLocked
	default:
		return fmt.Errorf("%s is %w: %w", logFile, fsm.ErrDamaged, err)
	}
}

// checkKeyOrder walks a bucket, and looks each key up to test the branch pages too.
func checkKeyOrder(bucket *bbolt.Bucket) error {
	var previous []byte
	return bucket.ForEach(func(key, _ []byte) error {
		if bytes.Compare(previous, key) >= 0 || bucket.Get(key) == nil {
			return fmt.Errorf("key %x is out of place", key)
		}
		previous = key
		return nil
	})
}

// checkMetaPages requires both of Bolt's roots to be whole. Given one bad root
// Bolt uses the other, which may silently undo an acknowledged write. A root
// lies within one sector, so a crash does not tear it.
func checkMetaPages(path string, pageSize int) error {
	const pageHeaderBytes, metaBytes, checksumBytes = 16, 56, 8
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	for page := range 2 {
		meta := make([]byte, metaBytes+checksumBytes)
		if _, err := file.ReadAt(meta, int64(page*pageSize+pageHeaderBytes)); err != nil {
			return fmt.Errorf("root page %d: %w", page, err)
		}
		hash := fnv.New64a()
		_, _ = hash.Write(meta[:metaBytes])
		if hash.Sum64() != binary.NativeEndian.Uint64(meta[metaBytes:]) {
			return fmt.Errorf("root page %d has a wrong checksum", page)
		}
	}
	return nil
}
