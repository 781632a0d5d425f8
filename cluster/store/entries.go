package store

import (
	"encoding/binary"
	"errors"
	"math"

	"github.com/hashicorp/raft"
)

// compactStep entries are deleted at a time, so that appends can get in between.
const compactStep = 2048

// IsMonotonic makes Raft drop the whole log when it installs a snapshot. A
// remnant could hold entries that never committed, and be replicated later.
func (*Log) IsMonotonic() bool { return true }

// currentTail returns the entries that are in the journal. They reach Bolt
// before they leave the tail, so a reader that looks here first misses none.
func (l *Log) currentTail() []raft.Log { return *l.tail.Load() }

// StandIn is the type under which [Log.GetLog] gives the last entry that a snapshot has replaced. Only its
// term is real, so it must never be sent. A sender meets it if the log is compacted between two reads.
const StandIn raft.LogType = math.MaxUint8

// FirstIndex implements [raft.LogStore].
func (l *Log) FirstIndex() (uint64, error) {
	tail := l.currentTail()
	first, err := l.bolt.FirstIndex()
	if first == 0 && len(tail) > 0 {
		first = tail[0].Index
	}
	return first, err
}

// LastIndex implements [raft.LogStore].
func (l *Log) LastIndex() (uint64, error) {
	if tail := l.currentTail(); len(tail) > 0 {
		return tail[len(tail)-1].Index, nil
	}
	return l.bolt.LastIndex()
}

// GetLog implements [raft.LogStore].
func (l *Log) GetLog(index uint64, entry *raft.Log) error {
	if tail := l.currentTail(); len(tail) > 0 && index-tail[0].Index < uint64(len(tail)) {
		*entry = tail[index-tail[0].Index]
		return nil
	}
	err := l.getFromBolt(index, entry)
	if errors.Is(err, raft.ErrLogNotFound) {
		// A follower checks an append against the entry before it, even if a snapshot
		// has replaced that one. Left without its term, it would ask for the snapshot
		// for ever.
		if latest, _ := l.snapshots.Latest(); latest != nil && latest.Index == index {
			*entry = raft.Log{Index: index, Term: latest.Term, Type: StandIn}
			return nil
		}
		return err
	}
	if err != nil {
		return l.fault(err)
	}
	return nil
}

// StoreLog implements [raft.LogStore].
func (l *Log) StoreLog(entry *raft.Log) error { return l.StoreLogs([]*raft.Log{entry}) }

// StoreLogs implements [raft.LogStore]. The entries are durable when it returns.
func (l *Log) StoreLogs(entries []*raft.Log) error {
	sync, err := l.StoreUnsynced(entries)
	if err != nil {
		return err
	}
	return sync()
}

// StoreUnsynced is the first half of StoreLogs: the entries can be read, but a power
// cut may lose them. Unless it fails, the caller must call sync, on any goroutine.
// No other entry is stored until then.
func (l *Log) StoreUnsynced(entries []*raft.Log) (sync func() error, err error) {
	l.appending.Lock()
	var journaled bool
	err = l.write(func() (err error) {
		journaled, err = l.append(entries)
		return err
	})
	if err != nil || !journaled {
		l.appending.Unlock()
		return func() error { return nil }, err // Bolt has synced already
	}
	return func() error {
		defer l.appending.Unlock()
		return l.write(l.journal.commit)
	}, nil
}

// AwaitSync returns once all entries that were stored before the call are durable.
func (l *Log) AwaitSync() {
	l.appending.Lock()
	defer l.appending.Unlock()
}

// append writes entries to the journal if it has room, or else flushes the journal and them to Bolt.
func (l *Log) append(entries []*raft.Log) (journaled bool, err error) {
	old := l.currentTail()
	tail := old
	for _, entry := range entries {
		tail = append(tail, *entry)
	}
	if len(tail) <= maxTail && tail[len(tail)-1].Index-tail[0].Index == uint64(len(tail)-1) {
		journaled, err = l.journal.append(tail[len(old):])
		if err != nil {
			return false, err
		}
	}
	if !journaled {
		return false, l.flush(tail)
	}
	l.tail.Store(&tail)
	l.copyAhead(tail)
	return true, nil
}

// DeleteRange implements [raft.LogStore].
func (l *Log) DeleteRange(first, last uint64) error {
	end, err := l.LastIndex()
	if err != nil {
		return err
	}
	// The end of the log must go in one step. Its start may go in many.
	for ; last < end && last-first >= compactStep; first += compactStep {
		if err := l.delete(first, first+compactStep-1); err != nil {
			return err
		}
	}
	return l.delete(first, last)
}

func (l *Log) delete(first, last uint64) error {
	return l.write(func() error {
		var err error
		l.appending.Lock()
		if tail := l.currentTail(); len(tail) > 0 && tail[0].Index <= last {
			err = l.flush(tail)
		}
		l.appending.Unlock()
		if err != nil {
			return err
		}
		return l.deleteFromBolt(first, last)
	})
}

// Clear deletes every entry.
func (l *Log) Clear() error {
	last, err := l.LastIndex()
	if err != nil || last == 0 {
		return err
	}
	return l.delete(0, last)
}

func entrySum(entry *raft.Log) []byte {
	position := binary.BigEndian.AppendUint64(make([]byte, 0, 17), entry.Index)
	position = binary.BigEndian.AppendUint64(position, entry.Term)
	return valueSum(append(position, byte(entry.Type)), entry.Data)
}
