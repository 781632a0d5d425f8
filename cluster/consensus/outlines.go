package consensus

import (
	"fmt"
	"maps"
	"sync"

	"github.com/hashicorp/raft"
)

// outlineBytes is the size above which Raft gets only the outline of an entry.
const outlineBytes = 16 << 10

// outlines is the log as Raft should see it: a large command comes without its data.
//
// Raft counts entries and not bytes. It reads 64 at a time for a follower that is behind, and
// queues 8,192 for the state machine, so large ones would take any amount of memory. It never looks
// at their data itself. The transport and the state machine do, and must call fill on each first.
type outlines struct {
	raft.LogStore

	mu    sync.Mutex
	terms map[uint64]uint64 // of the large entries seen so far, by index
}

var _ raft.MonotonicLogStore = (*outlines)(nil)

// newOutlines wraps a log, which must then be changed only through the result.
func newOutlines(log raft.LogStore) *outlines {
	return &outlines{LogStore: log, terms: map[uint64]uint64{}}
}

// IsMonotonic implements [raft.MonotonicLogStore].
func (o *outlines) IsMonotonic() bool { return o.LogStore.(raft.MonotonicLogStore).IsMonotonic() }

// GetLog implements [raft.LogStore].
func (o *outlines) GetLog(index uint64, entry *raft.Log) error {
	o.mu.Lock()
	term, large := o.terms[index]
	o.mu.Unlock()
	if large {
		*entry = raft.Log{Index: index, Term: term, Type: raft.LogCommand}
		return nil
	}
	err := o.LogStore.GetLog(index, entry)
	if err == nil && isLarge(entry) {
		entry.Data = nil // it was stored before this start
	}
	return err
}

// StoreLog implements [raft.LogStore].
func (o *outlines) StoreLog(entry *raft.Log) error { return o.StoreLogs([]*raft.Log{entry}) }

// StoreLogs implements [raft.LogStore].
func (o *outlines) StoreLogs(entries []*raft.Log) error {
	if err := o.LogStore.StoreLogs(entries); err != nil {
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
func (o *outlines) DeleteRange(first, last uint64) error {
	o.mu.Lock()
	maps.DeleteFunc(o.terms, func(index, _ uint64) bool { return first <= index && index <= last })
	o.mu.Unlock()
	return o.LogStore.DeleteRange(first, last)
}

// fill returns the whole of an entry that may be an outline. It fails with
// [raft.ErrLogNotFound] if the entry has been compacted or replaced since Raft read it.
func fill(outline *raft.Log, log raft.LogStore) (*raft.Log, error) {
	if outline.Type != raft.LogCommand || len(outline.Data) > 0 {
		return outline, nil
	}
	whole := new(raft.Log)
	if err := log.GetLog(outline.Index, whole); err != nil {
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
