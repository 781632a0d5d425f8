package cluster

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"testing"
	"time"
	"weak"

	"trivet/cluster/capacity"
	"trivet/cluster/outbox"
	"trivet/cluster/store"
	"trivet/fsm"
	"trivet/fsm/op"
	"trivet/test/must"
)

type watchedReader struct {
	io.Reader
	reading func()
}

func (r watchedReader) Read(p []byte) (int, error) {
	r.reading()
	return r.Reader.Read(p)
}

func TestTheOldStateIsGoneBeforeASnapshotIsLoaded(t *testing.T) {
	logger := slog.New(slog.DiscardHandler)
	noDisk := func() (store.Space, error) { return store.Space{}, errors.ErrUnsupported }
	r := &replica{
		outbox: outbox.New(fsm.Origin{}, time.Second, nil), room: &capacityTracker{disk: capacity.NewDisk(noDisk, 0, nil, logger)},
		logger: logger, eventsLost: func(string) {}, levelReached: func(op.Level) {},
	}
	r.start(fsm.New())
	r.checkpoints.keep(1, r.Clone())
	old, pinned := weak.Make(r.machine), weak.Make(r.checkpoints.at(1))

	newer, snapshot := fsm.New(), new(bytes.Buffer)
	newer.Pass(7)
	must.Succeed(t, newer.Save(snapshot))
	r.Restore(watchedReader{snapshot, func() {
		if old.Value() != nil || pinned.Value() != nil {
			t.Error("the old state is still in memory")
		}
		r.node(1) // which the node's status needs, and so must not wait
	}})
	if r.Applied() != 7 {
		t.Errorf("the replica is at %d", r.Applied())
	}
}
