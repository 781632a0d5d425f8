package store

import (
	"fmt"
	"maps"
	"sync"

	"github.com/hashicorp/raft"
)

// outlineBytes is the size above which Raft gets only the outline of an entry.
const outlineBytes = 16 << 10

// Outlines is the log as Raft should see it: a large command comes without its data.
//
// Raft counts entries and not bytes. It reads 64 at a time for a follower that is behind, and
// queues 8,192 for the state machine, so large ones would take any amount of memory. It never looks
// at their data itself. The transport and the state machine do, and must call Fill on each first.
type Outlines struct {
	*Log

	mu    sync.Mutex
	terms map[uint64]uint64 // of the large entries seen so far, by index
}

var _ raft.MonotonicLogStore = (*Outlines)(nil)

// NewOutlines wraps a log, which must then be changed only through the result.
func NewOutlines(log *Log) *Outlines { return &Outlines{Log: log, terms: map[uint64]uint64{}} }

// GetLog implements [raft.LogStore].
func (o *Outlines) GetLog(index uint64, entry *raft.Log) error {
	o.mu.Lock()
	term, large := o.terms[index]
	o.mu.Unlock()
	if large {
		*entry = raft.Log{Index: index, Term: term, Type: raft.LogCommand}
		return nil
	}
	err := o.Log.GetLog(index, entry)
	if err == nil && isLarge(entry) {
		entry.Data = nil // it was stored before this start
	}
	return err
}

// StoreLog implements [raft.LogStore].
func (o *Outlines) StoreLog(entry *raft.Log) error { return o.StoreLogs([]*raft.Log{entry}) }

// StoreLogs implements [raft.LogStore].
func (o *Outlines) StoreLogs(entries []*raft.Log) error {
	if err := o.Log.StoreLogs(entries); err != nil {
		return err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, entry := range entries {
		if isLarge(entry) {
			o.terms[entry.Index] = entry.Term
		} else {
			delete(o.terms, entry.Index)
		}
	}
	return nil
}

// DeleteRange implements [raft.LogStore].
func (o *Outlines) DeleteRange(first, last uint64) error {
	o.mu.Lock()
	maps.DeleteFunc(o.terms, func(index, _ uint64) bool { return first <= index && index <= last })
	o.mu.Unlock()
	return o.Log.DeleteRange(first, last)
}

// Fill returns the whole of an entry that may be an outline. It fails with
// [raft.ErrLogNotFound] if the entry has been compacted or replaced since Raft read it.
func (l *Log) Fill(outline *raft.Log) (*raft.Log, error) {
	if outline.Type != raft.LogCommand || len(outline.Data) > 0 {
		return outline, nil
	}
	whole := new(raft.Log)
	if err := l.GetLog(outline.Index, whole); err != nil {
		return nil, fmt.Errorf("entry %d: %w", outline.Index, err)
	}
	if whole.Term != outline.Term || whole.Type != outline.Type {
		return nil, fmt.Errorf("entry %d of term %d: %w", outline.Index, outline.Term, raft.ErrLogNotFound)
	}
	return whole, nil
}

func isLarge(entry *raft.Log) bool {
	return entry.Type == raft.LogCommand && len(entry.Data) > outlineBytes
}
