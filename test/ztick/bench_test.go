package ztick

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/wire"
)

// BenchmarkAMillionPlanned measures firing and a prefix QUERY on an empty schedule,
// and again behind a million planned jobs. Run it with -benchtime=1x.
func BenchmarkAMillionPlanned(b *testing.B) {
	for _, size := range []int{1, 3} {
		b.Run(fmt.Sprint("nodes=", size), func(b *testing.B) {
			c, hook := startScheduler(b, size)
			node, distant := c.Leader(), time.Now().AddDate(1, 0, 0)
			plan(b, node, "few.", 10, distant, 0)
			emptyQuery, empty := queryTime(b, node), lateness(b, node, hook, "alone.")
			plan(b, node, "bulk.", 1_000_000, distant, time.Millisecond)
			fullQuery, full := queryTime(b, node), lateness(b, node, hook, "crowded.")

			b.ReportMetric(0, "ns/op")
			b.ReportMetric(empty[len(empty)*99/100].Seconds()*1000, "empty-p99-ms")
			b.ReportMetric(full[len(full)/2].Seconds()*1000, "p50-ms")
			b.ReportMetric(full[len(full)*99/100].Seconds()*1000, "p99-ms")
			b.ReportMetric(fullQuery.Seconds()/emptyQuery.Seconds(), "query-full/empty")
		})
	}
}

// lateness fires jobs at 100 a second and returns, sorted, how late each reached the webhook.
func lateness(b *testing.B, node *harness.Node, hook *webhook, prefix string) []time.Duration {
	const jobs = 1000
	earlier := len(hook.all())
	plan(b, node, prefix, jobs, time.Now().Add(time.Second), 10*time.Millisecond)
	hook.waitFor(b, earlier+jobs)
	var late []time.Duration
	for _, f := range hook.all()[earlier:] {
		late = append(late, f.lateness())
	}
	slices.Sort(late)
	return late
}

// queryTime returns the median time of a QUERY that finds ten jobs.
func queryTime(b *testing.B, node *harness.Node) time.Duration {
	client, times := wire.Ztick(b, node.Ztick()), make([]time.Duration, 2000)
	for i := range times {
		began := time.Now()
		if jobs, err := client.Query("few."); len(jobs) != 10 {
			b.Fatalf("found %d jobs, %v", len(jobs), err)
		}
		times[i] = time.Since(began)
	}
	slices.Sort(times)
	return times[len(times)/2]
}
