package store

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"trivet/fsm"
)

// mapBytes of address space spare Bolt the remapping that stalls all access as the file grows.
const mapBytes = 1 << 30

func openBolt(path string, readOnly bool) (*raftboltdb.BoltStore, error) {
	if err := checkBoltFile(path); err != nil {
		return nil, err
	}
	bolt, err := raftboltdb.New(raftboltdb.Options{
		Path:                    path,
		MsgpackUseNewTimeFormat: true,
		BoltOptions: &bbolt.Options{
			Timeout:  lockWait,
			ReadOnly: readOnly,
			// The file never shrinks, and its free list would be rewritten at every commit.
			NoFreelistSync:  true,
			FreelistType:    bbolt.FreelistMapType,
			InitialMmapSize: mapBytes,
		},
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, errLocked
	}
	return bolt, err
}

// putInBolt stores entries with their checksums.
func (l *Log) putInBolt(entries []raft.Log) error {
	if len(entries) == 0 {
		return nil
	}
	stored, size := make([]*raft.Log, len(entries)), 0
	for i, entry := range entries {
		entry.Extensions = entrySum(&entry)
		if l.large.takes(&entry) {
			switch err := l.large.write(&entry); {
			case err == nil:
				entry.Data, entry.Extensions = nil, append(entry.Extensions, largeMark)
			case outOfFiles(err): // Bolt needs no new file, and so can still take it
			default:
				return err
			}
		}
		stored[i], size = &entry, size+len(entry.Data)
	}
	defer l.mapped.touched(size) // Bolt has read the entries before these
	return l.mapped.mayMove(func() error { return l.bolt.StoreLogs(stored) })
}

// getFromBolt fails with [raft.ErrLogNotFound], or else for an entry that is damaged or unreadable.
func (l *Log) getFromBolt(index uint64, entry *raft.Log) error {
	*entry = raft.Log{} // or the decoder would write into its old data, which others may share
	err := l.bolt.GetLog(index, entry)
	if errors.Is(err, raft.ErrLogNotFound) {
		return err
	}
	l.mapped.touched(len(entry.Data))
	holder := logFile
	if err == nil && len(entry.Extensions) == crc32.Size+1 && entry.Extensions[crc32.Size] == largeMark {
		holder, entry.Extensions = l.large.name(entry), entry.Extensions[:crc32.Size]
		entry.Data, err = l.large.read(entry)
		switch {
		case errors.Is(err, fs.ErrNotExist) && !l.inBolt(index, entry.Term):
			return raft.ErrLogNotFound // it was deleted just now
		case errors.Is(err, fs.ErrNotExist):
			return fmt.Errorf("%s is %w: it is missing", holder, fsm.ErrDamaged)
		case err != nil:
			return err
		}
	}
	if err != nil || entry.Index != index || !bytes.Equal(entry.Extensions, entrySum(entry)) {
		return fmt.Errorf("%s is %w: entry %d has a wrong checksum", holder, fsm.ErrDamaged, index)
	}
	entry.Extensions = nil
	return nil
}

func (l *Log) inBolt(index, term uint64) bool {
	var entry raft.Log
	return l.bolt.GetLog(index, &entry) == nil && entry.Term == term
}

func (l *Log) deleteFromBolt(first, last uint64) error {
	if err := l.mapped.mayMove(func() error { return l.bolt.DeleteRange(first, last) }); err != nil {
		return err
	}
	l.mapped.touched(maxMappedBytes)
	return l.large.removeWhere(func(index, _ uint64) bool { return first <= index && index <= last })
}
