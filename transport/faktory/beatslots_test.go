package faktory

import (
	"testing"
	"time"
)

func TestHeartbeatsShareSlotsAndALoneOneDoesNotWait(t *testing.T) {
	var slots beatSlots
	start := time.Now()
	for _, beat := range []struct{ atMS, leavesMS int64 }{{0, 0}, {10, 250}, {240, 250}, {260, 500}, {900, 900}} {
		at := time.Duration(beat.atMS) * time.Millisecond
		if leaves := at + slots.delay(start.Add(at)); leaves.Milliseconds() != beat.leavesMS {
			t.Errorf("a beat at %v leaves at %v", at, leaves)
		}
	}
}
