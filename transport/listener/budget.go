package listener

import (
	"context"
	"io"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"
)

const (
	// freeBytes is the size up to which a request or reply is not counted, and never waits.
	freeBytes = 16 << 10
	// mediumBytes is the size up to which a request does not queue behind larger ones.
	mediumBytes = 1 << 20

	// The parts of the node's memory budget that go to a Budget. Handling a request makes
	// several copies of it on the way to the log, so the lanes get less than the buffers.
	bufferShare = 8
	laneShare   = 32
	// minLaneBytes keeps a few requests running side by side under a small budget.
	minLaneBytes = 4 * mediumBytes
)

// Budget bounds the memory that large requests and replies take on all of a node's ports.
//
// It keeps apart two kinds of use. Bytes on their way from or to a client are held for as
// long as that client likes, so nobody waits for their room: past it they go to a temporary
// file. A request that has arrived whole, or a reply that is being built, takes a turn and
// may wait for it. The server alone decides how long a turn lasts, so no slow or silent
// client holds up another.
//
// A nil Budget bounds nothing.
type Budget struct {
	buffers       *semaphore.Weighted
	medium, large *semaphore.Weighted
	laneBytes     int64

	dir    string
	onDisk atomic.Int64
}

// NewBudget returns the Budget of a node with the given memory budget, or nil if that is 0.
// Its temporary files go in dir.
func NewBudget(memoryBudget int64, dir string) *Budget {
	if memoryBudget <= 0 {
		return nil
	}
	lane := max(memoryBudget/laneShare, minLaneBytes)
	return &Budget{
		buffers: semaphore.NewWeighted(memoryBudget / bufferShare),
		medium:  semaphore.NewWeighted(lane), large: semaphore.NewWeighted(lane), laneBytes: lane,
		dir: dir,
	}
}

// turn is the share of a Budget that one connection or HTTP request is using. The zero turn bounds nothing.
type turn struct {
	budget *Budget

	mu    sync.Mutex
	lane  *semaphore.Weighted // nil while it holds nothing
	bytes int64
}

// take waits until size bytes may be handled. One that is larger than its lane runs alone.
func (t *turn) take(ctx context.Context, size int) error {
	if t.budget == nil || size <= freeBytes {
		return nil
	}
	t.end() // two that waited while holding a share could block each other
	lane, bytes := t.budget.medium, min(int64(size), t.budget.laneBytes)
	if size > mediumBytes {
		lane = t.budget.large
	}
	if err := lane.Acquire(ctx, bytes); err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.lane, t.bytes = lane, bytes
	return nil
}

func (t *turn) end() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.lane != nil {
		t.lane.Release(t.bytes)
		t.lane = nil
	}
}

// load waits for the turn of a request that has arrived whole, and returns it.
func (t *turn) load(ctx context.Context, request *spool) ([]byte, error) {
	if err := t.take(ctx, request.size); err != nil {
		return nil, err
	}
	return request.bytes()
}

// send ends the turn before it writes the reply, which takes as long as the client likes.
func (t *turn) send(to io.Writer, reply *spool) error {
	t.end()
	return reply.writeTo(to)
}
