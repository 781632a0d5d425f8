package faults

import (
	"strings"
	"testing"
	"time"

	"trivet/test/faults/hooks"
	"trivet/test/harness"
	"trivet/test/wire"
)

// A leader whose disk hangs keeps sending heartbeats, so only its own exit lets another take over.
func TestALeaderWhoseDiskHangsMakesWay(t *testing.T) {
	c := startHooked(t, "--disk-timeout=3s")
	leader, client := c.Leader(), wire.Dflockd(t, c.Followers()[0].Dflockd())

	setHooks(t, leader, hooks.Settings{DiskHangs: true})
	var longest time.Duration
	var count int64
	harness.WaitFor(t, "the leader to exit", func() bool {
		running, began := leader.Running(), time.Now()
		count++
		if got, err := client.Incr("n", 1); got != count || err != nil {
			t.Fatalf("increment %d gave %d, %v", count, got, err)
		}
		longest = max(longest, time.Since(began))
		return !running
	})
	t.Logf("the longest write took %v", longest)
	if code := leader.WaitExit(); code == 0 || !strings.Contains(leader.Log(), "a write has hung") {
		t.Errorf("the leader exited with %d, and did not name the disk", code)
	}
}
