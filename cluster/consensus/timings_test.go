package consensus

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestADiskIsJudgedByItsUsualWriteOnceItHasCostEnoughTime(t *testing.T) {
	const ms = time.Millisecond
	repeat := func(count int, took time.Duration) []time.Duration {
		return slices.Repeat([]time.Duration{took}, count)
	}
	for name, c := range map[string]struct {
		writes        []time.Duration
		pending, want time.Duration
	}{
		"fast":              {writes: repeat(5000, ms)},
		"briefly slow":      {writes: repeat(3, 200*ms)},
		"one hiccup":        {writes: append(repeat(500, ms), 1950*ms), want: ms},
		"turned slow":       {writes: append(repeat(500, ms), repeat(10, 200*ms)...), want: 200 * ms},
		"stuck in one sync": {writes: repeat(500, ms), pending: DiskEvidence, want: DiskEvidence},
		"well again":        {writes: append(repeat(10, 200*ms), repeat(20, ms)...), want: ms},
	} {
		synctest.Test(t, func(t *testing.T) {
			var disk timings
			start := time.Now()
			for _, took := range c.writes {
				began := disk.begin()
				time.Sleep(took)
				disk.end(began)
			}
			if c.pending > 0 {
				disk.begin()
				time.Sleep(c.pending)
			}
			if got := median(window(disk.since(start), DiskEvidence)); got != c.want {
				t.Errorf("%s: got %v", name, got)
			}
		})
	}
}
