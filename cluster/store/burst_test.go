package store

import (
	"testing"

	"github.com/hashicorp/raft"
)

// Bolt's default writes the list of free pages with each commit, and a burst leaves that list long for good.
func TestACommitWritesNoMoreAfterABurstThanBefore(t *testing.T) {
	s, err := Open(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	commitBytes := func() int64 {
		before := s.bolt.Stats().TxStats
		if err := s.Log.SetUint64([]byte("CurrentTerm"), 1); err != nil {
			t.Fatal(err)
		}
		after := s.bolt.Stats().TxStats
		return after.GetPageAlloc() - before.GetPageAlloc()
	}
	usual := commitBytes()

	const entries, entryBytes = 32, 1 << 20
	for index := uint64(1); index <= entries; index++ {
		if err := s.Log.StoreLog(&raft.Log{Index: index, Term: 1, Data: make([]byte, entryBytes)}); err != nil {
			t.Fatal(err)
		}
	}
	if err := s.Log.Clear(); err != nil {
		t.Fatal(err)
	}
	if got := commitBytes(); usual == 0 || got > usual {
		t.Fatalf("a commit wrote %d bytes before the burst, and %d after it", usual, got)
	}
}
