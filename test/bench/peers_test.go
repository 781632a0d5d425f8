package bench_test

import (
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"trivet/cmd/trivet/cli/bench"
	"trivet/test/harness"
)

// A peer returns a measure of its rounds a second at some work.
type peer func(*testing.B, work) func() float64

func named(variable string) peer {
	return func(b *testing.B, w work) func() float64 { return w.rate(b, []string{need(b, variable)}) }
}

// BenchmarkPeers compares trivet with the servers that it could replace.
func BenchmarkPeers(b *testing.B) {
	peers := map[string]peer{
		"faktory":     named("TRIVET_BENCH_FAKTORY"),
		"dflockd":     named("TRIVET_BENCH_DFLOCKD"),
		"nats":        nats(""),
		"synced-nats": nats("sync_interval: always"),
		"etcd":        etcd,
	}
	const noTarget = 0
	for _, row := range []struct {
		work   work
		peer   string
		target float64
	}{
		{work{bench.Jobs, 64, single}, "faktory", 2},
		{work{bench.Jobs, 8, near}, "faktory", 0.5},
		{work{bench.Jobs, 64, near}, "faktory", 1.5},
		{work{bench.Jobs, 512, near}, "faktory", 3},
		{work{bench.Jobs, 1, near}, "nats", 1},
		{work{bench.Jobs, 64, near}, "nats", 1.5},
		{work{bench.Jobs, 512, near}, "nats", 1.5},
		{work{bench.Jobs, 1, near}, "synced-nats", noTarget},
		{work{bench.Jobs, 64, near}, "synced-nats", noTarget},
		{work{bench.Jobs, 512, near}, "synced-nats", noTarget},
		{work{bench.Locks, 64, near}, "etcd", 5},
		{work{bench.Locks, 512, near}, "etcd", 5.5},
		{work{bench.Contended, 16, near}, "etcd", 6},
		{work{bench.Locks, 64, apart}, "etcd", 2.5},
		{work{bench.Locks, 512, single}, "dflockd", 1},
	} {
		b.Run(row.work.String()+"-"+row.peer, func(b *testing.B) {
			theirs := peers[row.peer](b, row.work)
			rates := medians(b, row.work.rate(b, hosts(row.work.layout.start(b))), theirs)
			report(b, rates[0], "trivet/s")
			report(b, rates[1], row.peer+"/s")
			if row.target == noTarget {
				report(b, rates[0]/rates[1], "ratio")
			} else {
				atLeast(b, row.target, rates[0]/rates[1], "ratio")
			}
		})
	}
}

// BenchmarkMemory compares the largest of three nodes with Faktory and its Redis, all holding the same jobs.
func BenchmarkMemory(b *testing.B) {
	faktory := []string{need(b, "TRIVET_BENCH_FAKTORY")}
	var pids []int
	for text := range strings.SplitSeq(need(b, "TRIVET_BENCH_FAKTORY_PIDS"), ",") {
		pid, err := strconv.Atoi(strings.TrimSpace(text))
		if err != nil {
			b.Fatal(err)
		}
		pids = append(pids, pid)
	}
	removal := fill(b, bench.Jobs, faktory, records(b))
	removal.Count, removal.Connections, removal.Keep = 1, 1, false
	defer load(b, removal)
	c := harness.Start(b, 3)
	fill(b, bench.Jobs, hosts(c), records(b))

	largest := func(field string) func() float64 {
		return func() float64 {
			var sizes []float64
			for _, n := range c.Nodes {
				sizes = append(sizes, megabytes(b, field, n.PID()))
			}
			return slices.Max(sizes)
		}
	}
	sizes := medians(b, largest(resident), largest(anonymous), func() float64 {
		time.Sleep(sampleTime(b)) // spreads the readings
		return megabytes(b, resident, pids...)
	})
	report(b, sizes[0], "trivet-MB")
	report(b, sizes[1], "trivet-anon-MB")
	report(b, sizes[2], "faktory-MB")
	atMost(b, 1.5, sizes[0]/sizes[2], "ratio")
}
