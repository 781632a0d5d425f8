package bench_test

import (
	"fmt"
	"testing"

	"trivet/cmd/trivet/cli/bench"
	"trivet/test/harness"
)

// BenchmarkRelease compares this build with another, on default settings.
func BenchmarkRelease(b *testing.B) {
	other := harness.UseBinary(need(b, "TRIVET_BENCH_RELEASE"))
	for _, workload := range []bench.Workload{bench.Jobs, bench.Locks} {
		for _, nodes := range []int{1, 3} {
			b.Run(fmt.Sprintf("%s-%dnodes", workload, nodes), func(b *testing.B) {
				rate := func(c *harness.Cluster) func() float64 {
					return throughput(b, bench.Config{Workload: workload, Connections: 64, Addrs: hosts(c)})
				}
				rates := medians(b, rate(harness.Start(b, nodes)), rate(harness.Start(b, nodes, other)))
				report(b, rates[0], "this/s")
				report(b, rates[1], "release/s")
				atLeast(b, 0.9, rates[0]/rates[1], "ratio")
			})
		}
	}
}
