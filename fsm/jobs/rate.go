package jobs

import (
	"math"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// RateSlack is how late a token may be taken without delaying the ones after it. A token
// reaches a waiting worker through two log entries, so with no slack a queue with a burst
// of 1 could never pass a few hundred jobs a second. A bucket that has been full for
// longer than this holds exactly its burst.
const RateSlack = 25 * time.Millisecond

// Rate is so many jobs in so much time. The zero Rate is no limit.
type Rate struct {
	Count int64
	Per   time.Duration
}

// Fields implements [codec.Value].
func (r *Rate) Fields(c *codec.Codec) {
	codec.Int(c, &r.Count)
	codec.Int(c, &r.Per)
}

func (r Rate) valid() bool {
	return r == Rate{} || r.Count > 0 && r.Per > 0 && time.Second/maxPerSecond <= r.Per/time.Duration(r.Count) && r.interval() <= maxPolicySpan
}

// interval is the time between two tokens, rounded up.
func (r Rate) interval() time.Duration {
	if r.Count <= 0 {
		return 0
	}
	return (r.Per-1)/time.Duration(r.Count) + 1
}

// bucket is a token bucket in one number. It runs on elapsed time, so an election never refills it.
type bucket struct {
	due op.Elapsed // when its first token is, or was, there; each further one comes an interval later
}

var fullBucket = bucket{due: math.MinInt64 / 2}

// at returns the bucket without the tokens that it has no room for by now.
func (b bucket) at(now op.Elapsed, rate Rate, burst int64) bucket {
	room := time.Duration(max(burst, 1)-1) * rate.interval()
	if b.due < now.Add(-max(room, RateSlack)) {
		return bucket{now.Add(-room)}
	}
	return b
}

func (b bucket) tokens(now op.Elapsed, rate Rate, burst int64) int64 {
	b = b.at(now, rate, burst)
	if b.due > now {
		return 0
	}
	return 1 + int64(now.Sub(b.due)/rate.interval())
}

func (b bucket) take(now op.Elapsed, rate Rate, burst int64) bucket {
	return bucket{b.at(now, rate, burst).due.Add(rate.interval())}
}
