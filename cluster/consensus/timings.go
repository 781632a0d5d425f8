package consensus

import (
	"cmp"
	"slices"
	"sync"
	"time"
)

// keptTimings is enough to fill a window of DiskEvidence with writes of 16 ms. Faster disks are never judged.
const keptTimings = 128

// timings holds how long the latest writes to one disk took.
type timings struct {
	mu      sync.Mutex
	ring    [keptTimings]timing
	count   int
	pending time.Time // when the write under way began, or zero
}

type timing struct {
	began time.Time
	took  time.Duration
}

// begin notes that a write is under way. Pass the result to end.
func (t *timings) begin() time.Time {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.pending = time.Now()
	return t.pending
}

func (t *timings) end(began time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.ring[t.count%keptTimings] = timing{began, time.Since(began)}
	t.count++
	if t.pending.Equal(began) {
		t.pending = time.Time{}
	}
}

// latest returns the last write that finished, and how long the one under way has taken, if any.
func (t *timings) latest() (last timing, pending time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.pending.IsZero() {
		pending = time.Since(t.pending)
	}
	return t.ring[(t.count+keptTimings-1)%keptTimings], pending
}

// since returns the write under way, with its time so far, and then those that began at or after start, newest first.
func (t *timings) since(start time.Time) []timing {
	t.mu.Lock()
	defer t.mu.Unlock()
	var writes []timing
	if !t.pending.IsZero() {
		writes = append(writes, timing{t.pending, time.Since(t.pending)})
	}
	for i := t.count - 1; i >= max(0, t.count-keptTimings); i-- {
		if write := t.ring[i%keptTimings]; !write.began.Before(start) {
			writes = append(writes, write)
		}
	}
	return writes
}

// window returns the first of writes that together took at least total, or nil if all of them took less.
func window(writes []timing, total time.Duration) []timing {
	for i, w := range writes {
		total -= w.took
		if total <= 0 {
			return writes[:i+1]
		}
	}
	return nil
}

// median returns the lower median of the writes' durations, or 0 if there are none.
func median(writes []timing) time.Duration {
	if len(writes) == 0 {
		return 0
	}
	sorted := slices.SortedFunc(slices.Values(writes), func(a, b timing) int { return cmp.Compare(a.took, b.took) })
	return sorted[(len(sorted)-1)/2].took
}
