// Package wake has the ways in which the cluster's goroutines wait: for a signal,
// for a condition, or for some time. Waking never blocks, and no wake-up is lost.
package wake

import (
	"context"
	"sync"
	"time"
)

// Signal wakes one goroutine. Signals that arrive while it is busy count as one.
type Signal chan struct{}

// NewSignal returns a signal that has not been sent.
func NewSignal() Signal { return make(Signal, 1) }

// Send wakes the receiver, now or when it next looks.
func (s Signal) Send() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Await waits for the signal, and reports false if ctx ends first.
func (s Signal) Await(ctx context.Context) bool {
	select {
	case <-s:
		return true
	case <-ctx.Done():
		return false
	}
}

// Broadcast wakes every goroutine that waits for a condition. The zero value is ready.
type Broadcast struct {
	mu   sync.Mutex
	next chan struct{}
}

// changed returns a channel that the next Notify closes.
func (b *Broadcast) changed() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.next == nil {
		b.next = make(chan struct{})
	}
	return b.next
}

// Notify makes every waiter test its condition again.
func (b *Broadcast) Notify() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.next != nil {
		close(b.next)
		b.next = nil
	}
}

// Await returns once holds is true. It tests again after each Notify.
func (b *Broadcast) Await(ctx context.Context, holds func() bool) error {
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

// Sleep waits for d, and reports whether ctx is still live.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}

// UntilTick returns the time to the next multiple of period. Periodic duties
// that use it wake an idle process together, which costs far less than one by one.
func UntilTick(period time.Duration) time.Duration {
	return period - time.Duration(time.Now().UnixNano())%period
}
