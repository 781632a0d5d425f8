package cluster

import (
	"context"
	"sync"
	"time"
)

// nudge wakes one goroutine. Nudges that arrive while it is busy count as one.
type nudge chan struct{}

func newNudge() nudge { return make(nudge, 1) }

func (n nudge) send() {
	select {
	case n <- struct{}{}:
	default:
	}
}

// broadcast wakes every goroutine that waits for a condition. The zero value is ready.
type broadcast struct {
	mu   sync.Mutex
	next chan struct{}
}

// changed returns a channel that the next notify closes.
func (b *broadcast) changed() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.next == nil {
		b.next = make(chan struct{})
	}
	return b.next
}

func (b *broadcast) notify() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.next != nil {
		close(b.next)
		b.next = nil
	}
}

// await returns once holds does, testing it again after each notify.
func (b *broadcast) await(ctx context.Context, holds func() bool) error {
	for !holds() {
		changed := b.changed()
		if holds() {
			break
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// pause sleeps, and reports whether ctx is still live.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}

// untilRound returns the time to the next multiple of period. Periodic duties
// that use it wake an idle process together, which costs far less than one by one.
func untilRound(period time.Duration) time.Duration {
	return period - time.Duration(wallNow())%period
}
