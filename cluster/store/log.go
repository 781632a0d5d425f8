package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"trivet/fsm"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Log is Raft's log and stable store. To raft-boltdb it adds checksums and a
// journal for the newest entries, and it notices a disk that fails or hangs.
type Log struct {
	bolt            *raftboltdb.BoltStore
	large           *largeEntries
	mapped          mappedPages
	snapshots       *Snapshots
	onFault         atomic.Pointer[func(error)]
	begun, finished atomic.Uint64 // writes

	appending sync.Mutex // guards the journal and changes of tail; held until an append is durable
	journal   *journal
	tail      atomic.Pointer[[]raft.Log] // consecutive; appended to or replaced, never modified

	copying sync.Mutex // guards copied; held while entries of tail go into Bolt
	copied  journalMark
}

var (
	_ raft.LogStore          = (*Log)(nil)
	_ raft.StableStore       = (*Log)(nil)
	_ raft.MonotonicLogStore = (*Log)(nil)
)

// SetFaultHandler names who is told of a failed write or a damaged read. Raft
// would panic at some of those and carry on after others, so it need not return.
func (l *Log) SetFaultHandler(handle func(error)) { l.onFault.Store(&handle) }

// Writes returns how many writes have finished, and whether one is under way.
func (l *Log) Writes() (finished uint64, busy bool) {
	finished = l.finished.Load()
	return finished, l.begun.Load() > finished
}

// Probe writes to the journal and syncs it, and changes nothing. It shows how fast an idle disk is.
func (l *Log) Probe() error {
	l.appending.Lock()
	defer l.appending.Unlock()
	return l.write(func() error { return errors.Join(l.journal.seal(), l.journal.sync()) })
}

// Set implements [raft.StableStore].
func (l *Log) Set(key, value []byte) error {
	set := func() error { return l.bolt.Set(key, append(valueSum(key, value), value...)) }
	return l.write(func() error { return l.mapped.mayMove(set) })
}

// Get implements [raft.StableStore]. Raft knows a missing key by the error's text, so that is not wrapped.
func (l *Log) Get(key []byte) ([]byte, error) {
	stored, err := l.bolt.Get(key)
	if err != nil {
		return nil, err
	}
	if len(stored) < crc32.Size || !bytes.Equal(stored[:crc32.Size], valueSum(key, stored[crc32.Size:])) {
		return nil, l.fault(fmt.Errorf("%s is %w: %s has a wrong checksum", logFile, fsm.ErrDamaged, key))
	}
	return stored[crc32.Size:], nil
}

// SetUint64 implements [raft.StableStore].
func (l *Log) SetUint64(key []byte, value uint64) error {
	return l.Set(key, binary.BigEndian.AppendUint64(nil, value))
}

// GetUint64 implements [raft.StableStore].
func (l *Log) GetUint64(key []byte) (uint64, error) {
	value, err := l.Get(key)
	if err != nil {
		return 0, err
	}
	return binary.BigEndian.Uint64(value), nil
}

func (l *Log) write(do func() error) error {
	l.begun.Add(1)
	err := do()
	l.finished.Add(1)
	if err != nil {
		return l.fault(fmt.Errorf("cannot write the log: %w", err))
	}
	return nil
}

func (l *Log) fault(err error) error {
	if handle := l.onFault.Load(); handle != nil {
		(*handle)(err)
	}
	return err
}

// check reads every entry, and requires the log to go on from the snapshot without a gap. The log
// is superseded if the node stopped between installing a snapshot and dropping its log.
func (l *Log) check(snapshot *raft.SnapshotMeta) (superseded bool, err error) {
	if snapshot == nil {
		snapshot = &raft.SnapshotMeta{}
	}
	first, err := l.FirstIndex()
	if err != nil {
		return false, err
	}
	last, err := l.LastIndex()
	if err != nil || last == 0 {
		return false, err
	}
	if first > snapshot.Index+1 {
		return false, fmt.Errorf("the snapshot is missing or %w: nothing holds entries %d to %d",
			fsm.ErrDamaged, snapshot.Index+1, first-1)
	}
	superseded = last < snapshot.Index
	for index := first; index <= last; index++ {
		var entry raft.Log
		err := l.GetLog(index, &entry)
		if errors.Is(err, raft.ErrLogNotFound) {
			return false, fmt.Errorf("%s is %w: entry %d is missing", logFile, fsm.ErrDamaged, index)
		}
		if err != nil {
			return false, err
		}
		superseded = superseded || index == snapshot.Index && entry.Term != snapshot.Term
	}
	return superseded, nil
}

func valueSum(label, value []byte) []byte {
	return binary.BigEndian.AppendUint32(nil, crc32.Update(crc32.Checksum(label, castagnoli), castagnoli, value))
}
