package failover

import (
	"strconv"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/wire"
)

// BenchmarkWriteThenRead compares one client's write and read through a follower with the same
// through the leader. The two take turns, so that both meet the same machine. The ratio should
// stay under 3; a follower that waited for Raft's commit timeout would put it near 50.
func BenchmarkWriteThenRead(b *testing.B) {
	cluster := harness.Start(b, 3)
	leader := wire.Dflockd(b, cluster.Leader().Dflockd())
	follower := wire.Dflockd(b, cluster.Followers()[0].Dflockd())

	var throughLeader, throughFollower time.Duration
	for i := 0; b.Loop(); i++ {
		throughLeader += writeThenRead(b, leader, "leader"+strconv.Itoa(i))
		throughFollower += writeThenRead(b, follower, "follower"+strconv.Itoa(i))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(throughLeader.Seconds()*1000/float64(b.N), "leader-ms")
	b.ReportMetric(throughFollower.Seconds()*1000/float64(b.N), "follower-ms")
	b.ReportMetric(float64(throughFollower)/float64(throughLeader), "follower/leader")
}

func writeThenRead(b *testing.B, client *wire.DflockdClient, value string) time.Duration {
	began := time.Now()
	if err := client.Set("key", value); err != nil {
		b.Fatal(err)
	}
	if got, err := client.Get("key"); err != nil || got != value {
		b.Fatalf("wrote %q and read %q, %v", value, got, err)
	}
	return time.Since(began)
}
