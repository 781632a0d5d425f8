package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"sync/atomic"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"trivet/fsm"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Log is Raft's log and stable store. It adds the checksums that raft-boltdb
// lacks, and notices a disk that fails or hangs.
type Log struct {
	bolt            *raftboltdb.BoltStore
	snapshots       *Snapshots
	onFault         atomic.Pointer[func(error)]
	begun, finished atomic.Uint64 // writes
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

// IsMonotonic makes Raft drop the whole log when it installs a snapshot. A
// remnant could hold entries that never committed, and be replicated later.
func (*Log) IsMonotonic() bool { return true }

// FirstIndex implements [raft.LogStore].
func (l *Log) FirstIndex() (uint64, error) { return l.bolt.FirstIndex() }

// LastIndex implements [raft.LogStore].
func (l *Log) LastIndex() (uint64, error) { return l.bolt.LastIndex() }

// GetLog implements [raft.LogStore].
func (l *Log) GetLog(index uint64, entry *raft.Log) error {
	err := l.bolt.GetLog(index, entry)
	if errors.Is(err, raft.ErrLogNotFound) {
		// A follower checks an append against the entry before it, even if a snapshot
		// has replaced that one. Left without its term, it would ask for the snapshot
		// for ever. The stand-in is never replicated, as nothing precedes it.
		if latest, _ := l.snapshots.Latest(); latest != nil && latest.Index == index {
			*entry = raft.Log{Index: index, Term: latest.Term, Type: raft.LogNoop}
			return nil
		}
		return err
	}
	if err != nil || entry.Index != index || !bytes.Equal(entry.Extensions, entrySum(entry)) {
		return l.fault(fmt.Errorf("%s is %w: entry %d has a wrong checksum", logFile, fsm.ErrDamaged, index))
	}
	entry.Extensions = nil
	return nil
}

// StoreLog implements [raft.LogStore].
func (l *Log) StoreLog(entry *raft.Log) error { return l.StoreLogs([]*raft.Log{entry}) }

// StoreLogs implements [raft.LogStore].
func (l *Log) StoreLogs(entries []*raft.Log) error {
	summed := make([]*raft.Log, len(entries))
	for i, entry := range entries {
		summed[i] = new(*entry)
		summed[i].Extensions = entrySum(entry)
	}
	return l.write(func() error { return l.bolt.StoreLogs(summed) })
}

// DeleteRange implements [raft.LogStore].
func (l *Log) DeleteRange(first, last uint64) error {
	return l.write(func() error { return l.bolt.DeleteRange(first, last) })
}

// Set implements [raft.StableStore].
func (l *Log) Set(key, value []byte) error {
	return l.write(func() error { return l.bolt.Set(key, append(valueSum(key, value), value...)) })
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

// Clear deletes every entry.
func (l *Log) Clear() error {
	last, err := l.LastIndex()
	if err != nil || last == 0 {
		return err
	}
	return l.DeleteRange(0, last)
}

func (l *Log) write(do func() error) error {
	l.begun.Add(1)
	err := do()
	l.finished.Add(1)
	if err != nil {
		return l.fault(fmt.Errorf("cannot write %s: %w", logFile, err))
	}
	return nil
}

func (l *Log) fault(err error) error {
	if handle := l.onFault.Load(); handle != nil {
		(*handle)(err)
	}
	return err
}

// check reads every entry, and requires the log to go on from the snapshot without a gap.
func (l *Log) check(snapshot *raft.SnapshotMeta) error {
	if snapshot == nil {
		snapshot = &raft.SnapshotMeta{}
	}
	first, err := l.FirstIndex()
	if err != nil {
		return err
	}
	last, err := l.LastIndex()
	if err != nil || last == 0 {
		return err
	}
	if first > snapshot.Index+1 {
		return fmt.Errorf("the snapshot is missing or %w: nothing holds entries %d to %d",
			fsm.ErrDamaged, snapshot.Index+1, first-1)
	}
	superseded := last < snapshot.Index
	for index := first; index <= last; index++ {
		var entry raft.Log
		if err := l.GetLog(index, &entry); errors.Is(err, raft.ErrLogNotFound) {
			return fmt.Errorf("%s is %w: entry %d is missing", logFile, fsm.ErrDamaged, index)
		} else if err != nil {
			return err
		}
		superseded = superseded || index == snapshot.Index && entry.Term != snapshot.Term
	}
	if superseded {
		return l.Clear() // the node stopped between installing a snapshot and dropping its log
	}
	return nil
}

func entrySum(entry *raft.Log) []byte {
	position := binary.BigEndian.AppendUint64(make([]byte, 0, 17), entry.Index)
	position = binary.BigEndian.AppendUint64(position, entry.Term)
	return valueSum(append(position, byte(entry.Type)), entry.Data)
}

func valueSum(label, value []byte) []byte {
	return binary.BigEndian.AppendUint32(nil, crc32.Update(crc32.Checksum(label, castagnoli), castagnoli, value))
}
