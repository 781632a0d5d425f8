package bench_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"trivet/test/harness"
	"trivet/test/wire"
)

// BenchmarkIdle measures the nodes' processor time while workers fetch from an empty queue and beat.
func BenchmarkIdle(b *testing.B) {
	const workers, beatPeriod = 1000, 15 * time.Second
	c := harness.Start(b, 3)
	ctx, stop := context.WithCancel(b.Context())
	defer stop()
	var running errgroup.Group
	for i := range workers {
		worker := wire.Faktory(b, c.Nodes[i%len(c.Nodes)].Faktory(), wire.Worker(fmt.Sprint("w", i)))
		running.Go(func() error {
			for beatAt := time.Now().Add(beatPeriod * time.Duration(i) / workers); ctx.Err() == nil; {
				if _, found, err := worker.Fetch("empty"); err != nil || found {
					return fmt.Errorf("FETCH: found %v, error %w", found, err)
				}
				if time.Now().After(beatAt) {
					beatAt = beatAt.Add(beatPeriod)
					if _, err := worker.Beat(); err != nil {
						return err
					}
				}
			}
			return nil
		})
	}
	share := medians(b, func() float64 {
		before, began := cpuTime(b, c), time.Now()
		time.Sleep(sampleTime(b))
		return float64(cpuTime(b, c)-before) / float64(time.Since(began))
	})
	stop()
	if err := running.Wait(); err != nil {
		b.Fatal(err)
	}
	atMost(b, 10, 100*share[0], "%core")
}
