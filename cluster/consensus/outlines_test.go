package consensus

import (
	"bytes"
	"errors"
	"testing"

	"github.com/hashicorp/raft"

	"trivet/cluster/store"
	"trivet/test/must"
)

func TestRaftSeesLargeEntriesWithoutTheirData(t *testing.T) {
	s, err := store.Open(t.TempDir())
	must.Succeed(t, err)
	defer s.Close()
	large := bytes.Repeat([]byte("x"), 1<<20)
	entries := []*raft.Log{
		{Index: 1, Term: 1, Data: large}, {Index: 2, Term: 1, Data: []byte("small")},
		{Index: 3, Term: 1, Type: raft.LogNoop}, {Index: 4, Term: 1, Data: large},
	}
	must.Succeed(t, s.Log.StoreLog(entries[0])) // as in an earlier run
	outlines := newOutlines(s.Log)
	must.Succeed(t, outlines.StoreLogs(entries[1:]))

	var outline raft.Log
	for _, want := range entries {
		must.Succeed(t, outlines.GetLog(want.Index, &outline))
		whole, err := fill(&outline, s.Log)
		must.Succeed(t, err)
		if len(outline.Data) > 5 || outline.Term != 1 || outline.Type != want.Type || !bytes.Equal(whole.Data, want.Data) {
			t.Fatalf("entry %d: the outline has %d bytes, and the whole %d", want.Index, len(outline.Data), len(whole.Data))
		}
	}

	must.Succeed(t, outlines.DeleteRange(4, 4))
	if err := outlines.GetLog(4, new(raft.Log)); !errors.Is(err, raft.ErrLogNotFound) {
		t.Errorf("reading a deleted entry gave %v", err)
	}
	must.Succeed(t, outlines.StoreLog(&raft.Log{Index: 4, Term: 2, Data: large}))
	if _, err := fill(&outline, s.Log); !errors.Is(err, raft.ErrLogNotFound) {
		t.Errorf("filling an entry that another term has replaced gave %v", err)
	}
}
