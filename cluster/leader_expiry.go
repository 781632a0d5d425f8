package cluster

import (
	"context"
	"sync/atomic"
	"time"

	"trivet/cluster/wake"
)

// entryExpiry follows the entry that the leader is committing. No write can overtake that entry,
// but a read could, if the commit were slow. It would then miss a command that has expired, and a
// later read would see it.
type entryExpiry struct {
	earliest  atomic.Pointer[time.Time] // of the entry's batches; nil if there is none
	committed wake.Broadcast
}

// begin must come before the leader looks at the clock to choose the entry's batches.
func (e *entryExpiry) begin(arrivals []arrival) {
	var earliest *time.Time
	for i := range arrivals {
		expires := &arrivals[i].Expires
		if !expires.IsZero() && (earliest == nil || expires.Before(*earliest)) {
			earliest = expires
		}
	}
	e.earliest.Store(earliest)
}

func (e *entryExpiry) end() {
	e.earliest.Store(nil)
	e.committed.Notify()
}

// awaitOverdue waits for the entry to be applied, if one of its batches has expired meanwhile.
func (e *entryExpiry) awaitOverdue(ctx context.Context) error {
	earliest := e.earliest.Load()
	if earliest == nil || time.Now().Before(*earliest) {
		return nil
	}
	return e.committed.Await(ctx, func() bool { return e.earliest.Load() != earliest })
}
