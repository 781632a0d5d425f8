package bench_test

import (
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"trivet/cmd/trivet/cli/bench"
	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

// BenchmarkFailover measures how soon a leader that fails is replaced, and that a busy one is not.
func BenchmarkFailover(b *testing.B) {
	for _, row := range []struct {
		name string
		end  func(*harness.Node)
	}{{"kill", (*harness.Node).Kill}, {"stop", (*harness.Node).Terminate}} {
		b.Run(row.name, func(b *testing.B) {
			c := near.start(b)
			pauses := make([]float64, setting(b, "TRIVET_BENCH_KILLS", 20, strconv.Atoi))
			for i := range pauses {
				pauses[i] = milliseconds(pauseAtFailure(b, c.Followers(), c.Leader(), row.end))
			}
			b.Logf("samples: %.4g", pauses)
			report(b, slices.Max(pauses), "worst-ms")
			atMost(b, 300, median(pauses), "median-ms")
		})
	}
	b.Run("freeze", func(b *testing.B) {
		c := near.start(b)
		pause := medians(b, func() float64 {
			return milliseconds(pauseAtFailure(b, c.Followers(), c.Leader(), (*harness.Node).Pause))
		})
		report(b, pause[0], "median-ms")
	})
	b.Run("load", func(b *testing.B) {
		c := near.start(b)
		before := term(b, c)
		rates := medians(b, work{bench.Jobs, 512, near}.rate(b, hosts(c)), work{bench.Locks, 512, near}.rate(b, hosts(c)))
		report(b, rates[0], "jobs/s")
		report(b, rates[1], "locks/s")
		atMost(b, 0, float64(term(b, c)-before), "elections")
	})
}

// pauseAtFailure fails a node and then restarts it. It returns the longest that any of a few busy
// clients, of other nodes or of a proxy, waited for a write.
func pauseAtFailure(b *testing.B, through []*harness.Node, victim *harness.Node, fail func(*harness.Node)) time.Duration {
	const clients, writesPerPhase = 4, 200
	var writers errgroup.Group
	var writes atomic.Int64
	var stop atomic.Bool
	longest := make([]time.Duration, clients)
	for i := range clients {
		client := wire.Dflockd(b, through[i%len(through)].Dflockd())
		writers.Go(func() error {
			defer client.Close()
			for !stop.Load() {
				began := time.Now()
				if _, err := client.Incr("n", 1); err != nil {
					return err
				}
				longest[i] = max(longest[i], time.Since(began))
				writes.Add(1)
			}
			return nil
		})
	}
	phase := func() {
		goal := writes.Load() + writesPerPhase
		harness.WaitFor(b, "writes", func() bool { return writes.Load() >= goal })
	}
	phase()
	fail(victim)
	phase()
	stop.Store(true)
	must.Succeed(b, writers.Wait())
	victim.Discard()
	victim.Restart()
	return slices.Max(longest)
}
