package faktory

import (
	"testing"
	"time"
)

func TestHeartbeatsShareSlotsAndALoneOneDoesNotWait(t *testing.T) {
	var slots beatSlots
	start := time.Now()
	for _, beat := range []struct{ atMS, leavesMS time.Duration }{{0, 0}, {10, 250}, {240, 250}, {260, 500}, {900, 900}} {
		at := beat.atMS * time.Millisecond
		if leaves := at + slots.delay(start.Add(at)); leaves != beat.leavesMS*time.Millisecond {
			t.Errorf("a beat at %v leaves at %v", at, leaves)
		}
	}
}
