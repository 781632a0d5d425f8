package bench_test

import (
	"testing"

	"trivet/cmd/trivet/cli/bench"
	"trivet/test/harness"
)

// BenchmarkRelease compares this build with another, on default settings. A ratio above 1 means
// that this one is faster.
func BenchmarkRelease(b *testing.B) {
	const target = 0.9
	other := harness.UseBinary(need(b, "TRIVET_BENCH_RELEASE"))
	var loads []work
	for _, workload := range []bench.Workload{bench.Jobs, bench.Locks} {
		for _, connections := range []int{1, 8, 64, 512} {
			loads = append(loads, work{workload, connections, near})
		}
		loads = append(loads, work{workload, 64, single}, work{workload, 512, single}, work{workload, 64, apart})
	}
	for _, w := range append(loads, work{bench.Contended, 16, near}) {
		b.Run(w.String(), func(b *testing.B) {
			rates := medians(b, w.rate(b, hosts(w.layout.start(b))), w.rate(b, hosts(w.layout.start(b, other))))
			report(b, rates[0], "this/s")
			report(b, rates[1], "release/s")
			atLeast(b, target, rates[0]/rates[1], "ratio")
		})
	}
	for _, row := range []struct {
		name   string
		layout layout
		median func(*testing.B, *harness.Cluster) float64
	}{
		{"write-1node", single, throughLeader},
		{"write-leader", near, throughLeader},
		{"write-follower", near, throughFollowers},
		{"write-apart-leader", apart, throughLeader},
		{"write-apart-follower", apart, throughFollowers},
		{"write-apart-64c", apart, amongMany},
	} {
		b.Run(row.name, func(b *testing.B) {
			this, release := row.layout.start(b), row.layout.start(b, other)
			ms := medians(b, func() float64 { return row.median(b, this) }, func() float64 { return row.median(b, release) })
			report(b, ms[0], "this-ms")
			report(b, ms[1], "release-ms")
			atLeast(b, target, ms[1]/ms[0], "ratio")
		})
	}
}
