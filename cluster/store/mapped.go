package store

import (
	"sync/atomic"

	"go.etcd.io/bbolt"
)

// maxMappedBytes of raft.db may be touched before its pages are unmapped.
const maxMappedBytes = 8 << 20

// mappedPages keeps raft.db out of the process's resident memory. Bolt reads through a mapping,
// and each page that it has read would count as resident from then on. The pages stay in the
// kernel's cache, so reading one again costs no disk access.
type mappedPages struct{ bytes atomic.Int64 }

// touched counts bytes that tx has used. While a transaction is open, the mapping cannot move.
func (m *mappedPages) touched(tx *bbolt.Tx, bytes int) {
	if m.bytes.Add(int64(bytes)) >= maxMappedBytes {
		m.bytes.Store(0)
		unmapPages(tx.DB().Info().Data, tx.Size())
	}
}
