package store

import (
	"bytes"
	"errors"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"trivet/test/must"
)

func entryOfSize(index uint64, size int) *raft.Log {
	return &raft.Log{Index: index, Term: 3, Data: bytes.Repeat([]byte{byte(index)}, size), Extensions: []byte("sum")}
}

// logStore is what this package's Bolt file and the library's have in common.
type logStore interface {
	FirstIndex() (uint64, error)
	LastIndex() (uint64, error)
	GetLog(uint64, *raft.Log) error
	StoreLogs([]*raft.Log) error
	DeleteRange(first, last uint64) error
	Set(key, value []byte) error
	Get(key []byte) ([]byte, error)
	Close() error
}

// An upgrade and its rollback hand raft.db back and forth between the two.
func TestRaftBoltdbAndThisPackageShareOneLayout(t *testing.T) {
	path := filepath.Join(t.TempDir(), logFile)
	sizeAt := func(index uint64) int { return []int{2 * spacedBytes, 10, 2 * spacedBytes}[index%3] }
	first, last := uint64(1), uint64(0)
	for turn := range byte(7) {
		var s logStore
		var err error
		if turn%2 == 0 {
			s, err = raftboltdb.New(raftboltdb.Options{Path: path, MsgpackUseNewTimeFormat: true})
		} else {
			s, err = openBoltFile(path, false)
		}
		must.Succeed(t, err)
		if value, err := s.Get([]byte("turn")); turn > 0 && !bytes.Equal(value, []byte{turn - 1}) {
			t.Fatalf("turn %d read the setting %v, %v", turn, value, err)
		}
		for range 9 {
			last++
			must.Succeed(t, s.StoreLogs([]*raft.Log{entryOfSize(last, sizeAt(last))}))
		}
		must.Succeed(t, errors.Join(s.Set([]byte("turn"), []byte{turn}), s.DeleteRange(first, first+3), s.DeleteRange(last-1, last)))
		first, last = first+4, last-2

		gotFirst, _ := s.FirstIndex()
		gotLast, _ := s.LastIndex()
		if gotFirst != first || gotLast != last {
			t.Fatalf("in turn %d the log runs from %d to %d, want %d to %d", turn, gotFirst, gotLast, first, last)
		}
		entries := make([]raft.Log, last-first+1)
		for i := range entries {
			must.Succeed(t, s.GetLog(first+uint64(i), &entries[i]))
		}
		must.Succeed(t, s.Close()) // first, since an entry must not point into the file's mapping
		for i, got := range entries {
			index := first + uint64(i)
			if !reflect.DeepEqual(&got, entryOfSize(index, sizeAt(index))) {
				t.Fatalf("turn %d read a wrong entry %d", turn, index)
			}
		}
		must.Succeed(t, checkBoltFile(path))
	}
}

func TestALargeEntryIsWrittenOnce(t *testing.T) {
	const entries, entryBytes = 12, 1 << 20
	b, err := openBoltFile(filepath.Join(t.TempDir(), logFile), false)
	must.Succeed(t, err)
	defer b.Close()
	must.Succeed(t, b.createBuckets())
	for index := uint64(1); index <= 2*entries; index += 2 {
		must.Succeed(t, b.StoreLogs([]*raft.Log{entryOfSize(index, entryBytes)}))
		must.Succeed(t, b.StoreLogs([]*raft.Log{entryOfSize(index+1, 10)}))
	}
	stats := b.db.Stats().TxStats
	if written := stats.GetPageAlloc(); written > entries*entryBytes*5/4 {
		t.Fatalf("storing %d bytes wrote %d", entries*entryBytes, written)
	}
}
