package failover

import (
	"slices"
	"testing"
	"time"

	"trivet/test/harness"
)

// BenchmarkPause kills the leader once an iteration, and reports the longest that any client of a
// follower then waited for a write. Run it with -benchtime 20x.
func BenchmarkPause(b *testing.B) {
	cluster := harness.Start(b, 3)
	var pauses []time.Duration
	for b.Loop() {
		leader := cluster.Leader()
		clients := startWriting(b, cluster.Followers())
		clients.waitForWrites(b, writesPerPhase)
		leader.Kill()
		clients.waitForWrites(b, writesPerPhase)
		clients.stop()
		pauses = append(pauses, clients.longestPause())
		leader.Restart()
	}
	slices.Sort(pauses)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(pauses[len(pauses)/2].Seconds(), "median-s")
	b.ReportMetric(pauses[len(pauses)-1].Seconds(), "worst-s")
}

// BenchmarkElectionsUnderLoad saturates a healthy cluster with 288 writers and counts the Raft
// terms that begin meanwhile, which should be none. Run it with -benchtime 60s.
func BenchmarkElectionsUnderLoad(b *testing.B) {
	cluster := harness.Start(b, 3)
	term := func() float64 {
		status, err := cluster.Leader().Status()
		if err != nil {
			b.Fatal(err)
		}
		return float64(status.Term)
	}
	before, began := term(), time.Now()
	clients := startWriting(b, slices.Repeat(cluster.Nodes, 32))
	for b.Loop() {
		clients.waitForWrites(b, 1)
	}
	clients.stop()

	var writes int64
	for _, w := range clients.writers {
		writes += w.acknowledged.Load()
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(writes)/time.Since(began).Seconds(), "writes/s")
	b.ReportMetric(term()-before, "elections")
}
