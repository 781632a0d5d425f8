package faktory

import (
	"sync"
	"time"
)

// beatSpacing is the longest that a heartbeat waits for others. Workers beat about every 15 s,
// so they do not notice, and a thousand of them share a few log entries.
const beatSpacing = 250 * time.Millisecond

// beatSlots gathers heartbeats, which would otherwise each cost an idle cluster a sync on every node.
type beatSlots struct {
	mu   sync.Mutex
	slot time.Time // the latest, which may be still to come
}

// delay returns how long a heartbeat waits for the next slot. After a quiet spell that is not at all.
func (b *beatSlots) delay(now time.Time) time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch since := now.Sub(b.slot); {
	case since >= beatSpacing:
		b.slot = now
	case since > 0:
		b.slot = b.slot.Add(beatSpacing)
	}
	return b.slot.Sub(now)
}
