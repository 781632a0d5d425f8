package proxy

import (
	"sync/atomic"
	"testing"
)

func TestSessionsShareOneBoundAndSmallOnesAlwaysFit(t *testing.T) {
	var total atomic.Int64
	first, small := &share{total: &total}, &share{total: &total}
	if first.set(maxSessionBytes+1) || !first.set(maxSessionBytes) {
		t.Fatal("one session's bound is wrong")
	}
	fitting := 1
	for (&share{total: &total}).set(maxSessionBytes) {
		fitting++
	}
	if fitting != maxTotalBytes/maxSessionBytes || !small.set(freeBytes) || small.set(freeBytes+1) {
		t.Errorf("%d large sessions fit, or a small one did not", fitting)
	}
	before := total.Load()
	if !first.set(0) || before-total.Load() != maxSessionBytes-freeBytes {
		t.Error("a session that keeps nothing still counts")
	}
}
