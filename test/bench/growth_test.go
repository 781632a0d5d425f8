package bench_test

import (
	"context"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"trivet/cmd/trivet/cli/bench"
	"trivet/test/harness"
)

// longWait bounds what takes time in proportion to the data.
const longWait = 5 * time.Minute

// A stocked is one node that holds a fixed number of records.
type stocked struct {
	*harness.Node
	work bench.Config
}

// BenchmarkGrowth compares a full node with one that holds a tenth as much.
func BenchmarkGrowth(b *testing.B) {
	const factor = 10
	for _, workload := range []bench.Workload{bench.Jobs, bench.KV, bench.Schedules} {
		b.Run(string(workload), func(b *testing.B) {
			stock := func(count int64) stocked {
				c := harness.Start(b, 1)
				return stocked{c.Nodes[0], fill(b, workload, hosts(c), count)}
			}
			small, large := stock(records(b)/factor), stock(records(b))
			compare := func(b *testing.B, unit string, target float64, measure func(stocked) float64) {
				got := medians(b, func() float64 { return measure(small) }, func() float64 { return measure(large) })
				report(b, got[1], unit)
				atMost(b, target, got[1]/got[0], "growth")
			}

			b.Run("memory", func(b *testing.B) {
				compare(b, "MB", factor, func(s stocked) float64 { return megabytes(b, resident, s.PID()) })
			})
			b.Run("restart", func(b *testing.B) {
				compare(b, "ms", factor, func(s stocked) float64 {
					s.Kill()
					began := time.Now()
					start(b, s.Node)
					return milliseconds(time.Since(began))
				})
			})
			b.Run("round", func(b *testing.B) {
				compare(b, "us", 1.3, func(s stocked) float64 { return 1e6 / load(b, s.work).PerSecond })
			})
			b.Run("snapshot", func(b *testing.B) {
				for _, s := range []stocked{small, large} {
					snapshotOften(b, s.Node, "1")
					timeSnapshot(b, s) // it may have begun before the log was replayed
				}
				compare(b, "ms", factor, func(s stocked) float64 { return milliseconds(timeSnapshot(b, s)) })
			})
		})
	}
}

// BenchmarkSnapshotUnderLoad gives the worst of its samples. In each, every node takes a whole snapshot.
// The pause is the longest round, so it includes the ordinary time of three requests.
func BenchmarkSnapshotUnderLoad(b *testing.B) {
	c := harness.Start(b, 3)
	work := fill(b, bench.Jobs, hosts(c), records(b))
	work.Connections, work.Duration, work.Timeout = 64, longWait, harness.Timeout
	for _, n := range c.Nodes {
		snapshotOften(b, n, "500")
	}
	termBefore := term(b, c)
	var longest float64
	typical := medians(b, func() float64 {
		wanted := map[*harness.Node]int{}
		for _, n := range c.Nodes {
			wanted[n] = len(snapshots(n)) + 2 // the first may be under way already
		}
		ctx, stop := context.WithCancel(b.Context())
		defer stop()
		work.Progress = func(int64, time.Duration) {
			for n, count := range wanted {
				if len(snapshots(n)) < count {
					return
				}
			}
			stop()
		}
		result, err := bench.Run(ctx, work)
		if err != nil || ctx.Err() == nil {
			b.Fatalf("the load ended before every node had taken a snapshot: %v", err)
		}
		longest = max(longest, result.Latency.Max)
		return result.Latency.Max
	})
	report(b, typical[0], "median-pause-ms")
	atMost(b, 250, longest, "longest-pause-ms")
	atMost(b, 0, float64(term(b, c)-termBefore), "elections")
}

func term(b *testing.B, c *harness.Cluster) uint64 {
	status, err := c.Leader().Status()
	if err != nil {
		b.Fatal(err)
	}
	return status.Term
}

func start(b *testing.B, n *harness.Node) {
	n.Start()
	if err := harness.Poll(longWait, n.Ready); err != nil {
		b.Fatal(err)
	}
}

// snapshotOften restarts a node so that it takes a snapshot after so many entries, and logs it.
func snapshotOften(b *testing.B, n *harness.Node, entries string) {
	n.Terminate()
	n.Flags = []string{"--snapshot-entries", entries, "--log-level=debug", "--log-format=json"}
	start(b, n)
}

// snapshots returns how long each snapshot took that the node has logged.
func snapshots(n *harness.Node) (times []time.Duration) {
	for line := range strings.Lines(n.Log()) {
		var entry struct {
			Msg  string
			Took time.Duration
		}
		if json.Unmarshal([]byte(line), &entry) == nil && entry.Msg == "took a snapshot" {
			times = append(times, entry.Took)
		}
	}
	return times
}

func timeSnapshot(b *testing.B, s stocked) time.Duration {
	before := len(snapshots(s.Node))
	s.work.Count, s.work.Connections = 1, 1
	load(b, s.work)
	harness.WaitFor(b, "a snapshot", func() bool { return len(snapshots(s.Node)) > before })
	return snapshots(s.Node)[before]
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
