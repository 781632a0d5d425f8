package failover

import (
	"slices"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/wire"
)

// BenchmarkPause ends the leader once an iteration, and reports the longest that any client of a
// follower then waited for a write. Run it with -benchtime 20x.
func BenchmarkPause(b *testing.B) {
	b.Run("SIGKILL", func(b *testing.B) { measurePause(b, (*harness.Node).Kill) })
	b.Run("SIGTERM", func(b *testing.B) { measurePause(b, (*harness.Node).Terminate) })
}

func measurePause(b *testing.B, end func(*harness.Node)) {
	cluster := harness.Start(b, 3)
	var pauses []time.Duration
	for b.Loop() {
		leader := cluster.Leader()
		clients := startWriting(b, cluster.Followers())
		clients.waitForWrites(b, writesPerPhase)
		end(leader)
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

// BenchmarkLeaseEnd lets a lease lapse once an iteration, and reports how long after
// its time a waiter on another follower got the lock. Run it with -benchtime 20x.
func BenchmarkLeaseEnd(b *testing.B) {
	const leaseSeconds = 1
	followers := harness.Start(b, 3).Followers()
	var granted time.Time
	var late []time.Duration
	clients := []*wire.DflockdClient{wire.Dflockd(b, followers[0].Dflockd()), wire.Dflockd(b, followers[1].Dflockd())}
	takeInTurn := func() {
		if _, err := clients[0].Lock("k", 20, leaseSeconds); err != nil {
			b.Fatal(err)
		}
		granted = time.Now()
		slices.Reverse(clients)
	}
	takeInTurn()
	for b.Loop() {
		due := granted.Add(leaseSeconds * time.Second)
		takeInTurn()
		late = append(late, granted.Sub(due))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(slices.Min(late).Seconds()*1000, "least-ms")
	b.ReportMetric(slices.Max(late).Seconds()*1000, "most-ms")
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
