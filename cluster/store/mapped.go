package store

import (
	"path/filepath"
	"sync"
	"sync/atomic"
)

// maxMappedBytes of entries may pass through raft.db before its pages are unmapped.
const maxMappedBytes = 16 << 20

// mappedPages keeps raft.db out of the process's resident memory. Bolt reads through a mapping,
// and each page that it has read would count as resident from then on. The pages stay in the
// kernel's cache, so reading one again costs no disk access.
type mappedPages struct {
	path  string
	bytes atomic.Int64
	// fixed is held for reading by whatever may move or remove the mapping: a write, or Close.
	fixed sync.RWMutex
}

// mayMove runs something that may move the mapping.
func (m *mappedPages) mayMove(do func() error) error {
	m.fixed.RLock()
	defer m.fixed.RUnlock()
	return do()
}

// touched counts bytes that were read or written. It never waits for a write.
func (m *mappedPages) touched(bytes int) {
	if m.bytes.Add(int64(bytes)) < maxMappedBytes || !m.fixed.TryLock() {
		return
	}
	defer m.fixed.Unlock()
	m.bytes.Store(0)
	path, err := filepath.Abs(m.path)
	if err == nil {
		path, err = filepath.EvalSymlinks(path)
	}
	if err == nil {
		unmapPages(path)
	}
}
