package bench_test

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"trivet/cmd/trivet/cli/bench"
	"trivet/test/harness"
)

// A peer returns a measure of its rounds a second under the load, whose addresses it ignores.
type peer func(*testing.B, bench.Config) func() float64

func named(variable string) peer {
	return func(b *testing.B, cfg bench.Config) func() float64 {
		cfg.Addrs = []string{need(b, variable)}
		return throughput(b, cfg)
	}
}

func BenchmarkPeers(b *testing.B) {
	peers := map[string]peer{"faktory": named("TRIVET_BENCH_FAKTORY"), "dflockd": named("TRIVET_BENCH_DFLOCKD"), "etcd": etcd}
	for _, row := range []struct {
		workload           bench.Workload
		connections, nodes int
		peer               string
		target             float64
	}{
		{bench.Jobs, 64, 1, "faktory", 2},
		{bench.Jobs, 64, 3, "faktory", 1},
		{bench.Jobs, 512, 3, "faktory", 2},
		{bench.Locks, 64, 3, "etcd", 2.5},
		{bench.Locks, 512, 3, "etcd", 4},
		{bench.Contended, 16, 3, "etcd", 5},
		{bench.Locks, 512, 1, "dflockd", 0.7},
	} {
		b.Run(fmt.Sprintf("%s-%dconns-%dnodes-%s", row.workload, row.connections, row.nodes, row.peer), func(b *testing.B) {
			// One name for all samples keeps dflockd, which remembers free locks, under its default of 1024.
			cfg := bench.Config{Workload: row.workload, Connections: row.connections, Name: "peers"}
			theirs := peers[row.peer](b, cfg)
			cfg.Addrs = hosts(harness.Start(b, row.nodes))
			rates := medians(b, throughput(b, cfg), theirs)
			report(b, rates[0], "trivet/s")
			report(b, rates[1], row.peer+"/s")
			atLeast(b, row.target, rates[0]/rates[1], "ratio")
		})
	}
}

// etcd starts three members with default settings, and builds the load generator in ./etcd.
func etcd(b *testing.B, cfg bench.Config) func() float64 {
	server, dir := harness.NeedProgram(b, "etcd"), b.TempDir()
	client := filepath.Join(dir, "client")
	if output, err := exec.Command("go", "build", "-C", "etcd", "-o", client).CombinedOutput(); err != nil {
		b.Fatalf("build etcd's client: %v\n%s", err, output)
	}
	members := []string{harness.FreeHost(b), harness.FreeHost(b), harness.FreeHost(b)}
	var founders, endpoints []string
	for _, host := range members {
		founders, endpoints = append(founders, host+"=http://"+host+":2380"), append(endpoints, "http://"+host+":2379")
	}
	for i, host := range members {
		harness.Spawn(b, exec.Command(server, "--name", host, "--data-dir", filepath.Join(dir, host),
			"--listen-peer-urls", "http://"+host+":2380", "--initial-advertise-peer-urls", "http://"+host+":2380",
			"--listen-client-urls", endpoints[i], "--advertise-client-urls", endpoints[i],
			"--initial-cluster", strings.Join(founders, ",")))
	}
	return func() float64 {
		args := []string{
			"-connections", strconv.Itoa(cfg.Connections), "-duration", sampleTime(b).String(),
			"-contended=" + strconv.FormatBool(cfg.Workload == bench.Contended),
		}
		result := harness.Run(b, exec.Command(client, append(args, endpoints...)...))
		rate, err := strconv.ParseFloat(strings.TrimSpace(result.Stdout), 64)
		if result.Code != 0 || err != nil {
			b.Fatalf("etcd's client: %+v", result)
		}
		return rate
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
