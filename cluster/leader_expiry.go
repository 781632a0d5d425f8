package cluster

import (
	"context"
	"slices"
	"sync"
	"time"

	"trivet/cluster/wake"
)

// unappliedEntries follows the entries that the leader is committing. No write can overtake them,
// but a read could, if a commit were slow. It would then miss a command that has expired, and a
// later read would see it.
type unappliedEntries struct {
	changed wake.Broadcast

	mu      sync.Mutex
	entries []*unappliedEntry
}

type unappliedEntry struct {
	expires time.Time // when the first of its batches does; zero for never
}

// add must come before the leader looks at the clock to choose the entry's batches.
func (u *unappliedEntries) add(arrivals []arrival) *unappliedEntry {
	entry := new(unappliedEntry)
	for _, a := range arrivals {
		if !a.Expires.IsZero() && (entry.expires.IsZero() || a.Expires.Before(entry.expires)) {
			entry.expires = a.Expires
		}
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.entries = append(u.entries, entry)
	return entry
}

func (u *unappliedEntries) remove(entry *unappliedEntry) {
	defer u.changed.Notify()
	u.mu.Lock()
	defer u.mu.Unlock()
	u.entries = slices.DeleteFunc(u.entries, func(e *unappliedEntry) bool { return e == entry })
}

func (u *unappliedEntries) any(test func(*unappliedEntry) bool) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return slices.ContainsFunc(u.entries, test)
}

func (u *unappliedEntries) none() bool { return !u.any(func(*unappliedEntry) bool { return true }) }

// awaitOverdue waits for those entries to be applied of which a batch has expired by now.
func (u *unappliedEntries) awaitOverdue(ctx context.Context) error {
	now := time.Now()
	overdue := func(e *unappliedEntry) bool { return !e.expires.IsZero() && !now.Before(e.expires) }
	return u.changed.Await(ctx, func() bool { return !u.any(overdue) })
}
