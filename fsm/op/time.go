package op

import (
	"math"
	"time"
)

// Wall is the leader's calendar time in nanoseconds since 1970. It drives
// schedules, and may step in either direction.
type Wall int64

// Elapsed is the time, in nanoseconds, for which the cluster has had a leader.
// It drives leases. It never falls, and never runs faster than real time.
type Elapsed int64

// Never is later than any deadline on either clock.
const Never = math.MaxInt64

// WallOf converts t, which must lie between the years 1678 and 2261.
func WallOf(t time.Time) Wall { return Wall(t.UnixNano()) }

// Time converts w to UTC.
func (w Wall) Time() time.Time { return time.Unix(0, int64(w)).UTC() }

// Add returns w+d, or the nearest time that there is.
func (w Wall) Add(d time.Duration) Wall { return Wall(saturatingAdd(int64(w), int64(d))) }

// Add returns e+d, or the nearest time that there is.
func (e Elapsed) Add(d time.Duration) Elapsed { return Elapsed(saturatingAdd(int64(e), int64(d))) }

// Sub returns the time from earlier to e.
func (e Elapsed) Sub(earlier Elapsed) time.Duration { return time.Duration(e - earlier) }

func saturatingAdd(a, b int64) int64 {
	switch sum := a + b; {
	case b > 0 && sum < a:
		return math.MaxInt64
	case b < 0 && sum > a:
		return math.MinInt64
	default:
		return sum
	}
}

// Now is a reading of both clocks.
type Now struct {
	Wall    Wall
	Elapsed Elapsed
}

// Deadlines says when state next needs an entry, even if no command arrives.
type Deadlines struct {
	Elapsed Elapsed // a lease, reservation or TTL ends
	Wall    Wall    // a schedule falls due; waits for Tx.WallAgreed
	Run     Wall    // a runner must start; waits for Tx.MayRun
}

// NoDeadlines is the answer of state that waits for nothing.
func NoDeadlines() Deadlines { return Deadlines{Elapsed: Never, Wall: Never, Run: Never} }

// Earliest merges two sets of deadlines.
func (d Deadlines) Earliest(other Deadlines) Deadlines {
	return Deadlines{min(d.Elapsed, other.Elapsed), min(d.Wall, other.Wall), min(d.Run, other.Run)}
}
