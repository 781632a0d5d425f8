package failover

import (
	"slices"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/wire"
)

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
