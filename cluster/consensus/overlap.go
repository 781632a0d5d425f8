package consensus

import (
	"math"
	"slices"
	"time"
)

const (
	// maxOverlap entries may be uncommitted at once. With a change of members
	// and Raft's own entries, that is well under [MinTrailingEntries].
	maxOverlap = 8
	// farRoundTrip is where the network, and not the processors, begins to decide how long a commit takes.
	// Below it, overlapping entries would only be smaller, and cost more for each command.
	farRoundTrip = time.Millisecond
	// keptRoundTrips is about two seconds of heartbeats, of which some meet no queue even on a busy machine.
	keptRoundTrips = 32
)

// roundTrips holds how long a follower took to answer the latest heartbeats.
type roundTrips struct {
	ring  [keptRoundTrips]time.Duration
	count int
}

func (r *roundTrips) add(took time.Duration) {
	r.ring[r.count%keptRoundTrips] = took
	r.count++
}

// shortest stands for the network alone.
func (r *roundTrips) shortest() time.Duration {
	if r.count == 0 {
		return math.MaxInt64
	}
	return slices.Min(r.ring[:min(r.count, keptRoundTrips)])
}

// reviewPace works out how soon an entry may follow one that is still uncommitted, from the
// round trip to the nearest majority. Evenly spaced entries keep every command's wait short.
func (l *Leader) reviewPace() {
	var trips []time.Duration
	for _, id := range l.raft.Voters() {
		if id == l.raft.self {
			trips = append(trips, 0)
		} else {
			trips = append(trips, l.follower(id).roundTrip())
		}
	}
	l.pace.Store(int64(paceFor(trips)))
}

// paceFor takes the round trip to each voter. It returns 0 if entries should not overlap.
func paceFor(trips []time.Duration) time.Duration {
	if len(trips) == 0 {
		return 0
	}
	slices.Sort(trips)
	majority := trips[len(trips)/2]
	if majority < farRoundTrip || majority == math.MaxInt64 {
		return 0
	}
	return majority / maxOverlap
}
