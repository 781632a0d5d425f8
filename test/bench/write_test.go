package bench_test

import (
	"testing"
	"time"

	"trivet/cmd/trivet/cli/bench"
	"trivet/test/harness"
)

// BenchmarkWrite compares the times that a PUSH takes. It needs no peer.
func BenchmarkWrite(b *testing.B) {
	b.Run("lone", func(b *testing.B) {
		one, three := single.start(b), near.start(b)
		ms := mediansOf(b, func() []float64 {
			alone := loneWrite(b, sampleTime(b), one.Nodes...)
			leader := loneWrite(b, sampleTime(b)/3, three.Leader())
			follower := loneWrite(b, sampleTime(b)*2/3, three.Followers()...)
			return []float64{alone.P50, leader.P50, leader.P99, (leader.P50 + 2*follower.P50) / 3, (leader.P99 + 2*follower.P99) / 3}
		})
		alone, leader, leaderTail, mean, meanTail := ms[0], ms[1], ms[2], ms[3], ms[4]
		report(b, alone, "1node-ms")
		report(b, leader, "leader-ms")
		report(b, mean, "mean-ms")
		atMost(b, 2, leader/alone, "leader/1node")
		atMost(b, 2, mean/alone, "mean/1node")
		atMost(b, 3, leaderTail/leader, "leader-p99/p50")
		atMost(b, 3, meanTail/mean, "mean-p99/p50")
	})
	for _, row := range []struct {
		name   string
		median func(*testing.B, *harness.Cluster) float64
		target float64
	}{
		{"follower", throughFollowers, 1.3},
		{"64c", amongMany, 1.6},
	} {
		b.Run("apart-"+row.name, func(b *testing.B) {
			c := apart.start(b)
			ms := medians(b, func() float64 { return row.median(b, c) }, func() float64 { return throughLeader(b, c) })
			report(b, ms[0], row.name+"-ms")
			report(b, ms[1], "leader-ms")
			atMost(b, row.target, ms[0]/ms[1], "ratio")
		})
	}
}

// loneWrite has one client write through each node in turn, and averages the nodes' percentiles.
func loneWrite(b *testing.B, total time.Duration, nodes ...*harness.Node) (mean bench.Latency) {
	for _, n := range nodes {
		cfg := bench.Config{Workload: bench.Push, Connections: 1, Addrs: []string{n.Host}, Duration: total / time.Duration(len(nodes))}
		latency := load(b, cfg).Latency
		mean.P50 += latency.P50 / float64(len(nodes))
		mean.P99 += latency.P99 / float64(len(nodes))
	}
	return mean
}

func throughLeader(b *testing.B, c *harness.Cluster) float64 {
	return loneWrite(b, sampleTime(b), c.Leader()).P50
}

func throughFollowers(b *testing.B, c *harness.Cluster) float64 {
	return loneWrite(b, sampleTime(b), c.Followers()...).P50
}

func amongMany(b *testing.B, c *harness.Cluster) float64 {
	return load(b, bench.Config{Workload: bench.Push, Connections: 64, Addrs: hosts(c)}).Latency.P50
}
