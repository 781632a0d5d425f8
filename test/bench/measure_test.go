package bench_test

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"trivet/cmd/trivet/cli/bench"
	"trivet/test/harness"
)

// fillConnections is enough to keep a server's batches full.
const fillConnections = 512

func setting[T int | time.Duration](b *testing.B, name string, fallback T, parse func(string) (T, error)) T {
	text := os.Getenv(name)
	if text == "" {
		return fallback
	}
	value, err := parse(text)
	if err != nil || value <= 0 {
		b.Fatalf("%s=%s is not a positive %T", name, text, fallback)
	}
	return value
}

func sampleTime(b *testing.B) time.Duration {
	return setting(b, "TRIVET_BENCH_SAMPLE", 3*time.Second, time.ParseDuration)
}

func records(b *testing.B) int64 {
	return int64(setting(b, "TRIVET_BENCH_RECORDS", 1_000_000, strconv.Atoi))
}

func need(b *testing.B, variable string) string {
	if os.Getenv(variable) == "" {
		b.Skipf("needs %s", variable)
	}
	return os.Getenv(variable)
}

// medians takes samples of each measure in turn, so that a slow spell of the machine hits all alike.
func medians(b *testing.B, measures ...func() float64) []float64 {
	return mediansOf(b, func() (figures []float64) {
		for _, measure := range measures {
			figures = append(figures, measure())
		}
		return figures
	})
}

// mediansOf returns the median of each of the figures that a sample gives.
func mediansOf(b *testing.B, sample func() []float64) (middle []float64) {
	var samples [][]float64
	for range setting(b, "TRIVET_BENCH_SAMPLES", 3, strconv.Atoi) {
		for i, figure := range sample() {
			if i == len(samples) {
				samples = append(samples, nil)
			}
			samples[i] = append(samples[i], figure)
		}
	}
	b.Logf("samples: %.5g", samples)
	for _, taken := range samples {
		middle = append(middle, median(taken))
	}
	return middle
}

func median(figures []float64) float64 {
	sorted := slices.Sorted(slices.Values(figures))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func atLeast(b *testing.B, target, value float64, unit string) {
	judge(b, value >= target, value, unit, "at least", target)
}

func atMost(b *testing.B, target, value float64, unit string) {
	judge(b, value <= target, value, unit, "at most", target)
}

func judge(b *testing.B, met bool, value float64, unit, bound string, target float64) {
	report(b, value, unit)
	verdict := "MISSED"
	if met {
		verdict = "met"
	}
	b.Logf("%s: %.3g %s, and the target is %s %g", verdict, value, unit, bound, target)
}

func report(b *testing.B, value float64, unit string) {
	b.ReportMetric(0, "ns/op") // hides the time of the whole benchmark
	b.ReportMetric(value, unit)
}

func hosts(c *harness.Cluster) []string {
	return c.Addrs(func(n *harness.Node) string { return n.Host })
}

// load runs for one sample's time, unless cfg has a limit of its own.
func load(b *testing.B, cfg bench.Config) bench.Report {
	b.Helper()
	cfg.Timeout = harness.Timeout
	if cfg.Count == 0 && cfg.Duration == 0 {
		cfg.Duration = sampleTime(b)
	}
	result, err := bench.Run(b.Context(), cfg)
	if err != nil {
		b.Fatal(err)
	}
	return result
}

func throughput(b *testing.B, cfg bench.Config) func() float64 {
	return func() float64 { return load(b, cfg).PerSecond }
}

// fill stores count records, and returns a load that works among them and leaves their number as it is.
func fill(b *testing.B, workload bench.Workload, addrs []string, count int64) bench.Config {
	cfg := bench.Config{Workload: workload, Addrs: addrs, Connections: fillConnections, Count: count, Keys: count, Name: "backlog", Keep: true}
	if workload == bench.Jobs {
		cfg.Workload = bench.Push
	}
	load(b, cfg)
	cfg.Workload, cfg.Count = workload, 0
	return cfg
}

func readProc(b *testing.B, pid int, name string) string {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, name))
	if err != nil {
		b.Fatal(err)
	}
	return string(text)
}

// The fields of /proc/PID/status that give resident memory.
const (
	resident  = "VmRSS"
	anonymous = "RssAnon" // without mapped files, which the kernel can take back
)

func megabytes(b *testing.B, field string, pids ...int) (total float64) {
	for _, pid := range pids {
		_, rest, _ := strings.Cut(readProc(b, pid, "status"), field+":")
		var kib float64
		if _, err := fmt.Sscan(rest, &kib); err != nil {
			b.Fatalf("%s of process %d: %v", field, pid, err)
		}
		total += kib * 1024 / 1e6
	}
	return total
}

func cpuTime(b *testing.B, c *harness.Cluster) (total time.Duration) {
	const tick, userField, systemField = 10 * time.Millisecond, 11, 12 // counted from after the name
	for _, n := range c.Nodes {
		stat := readProc(b, n.PID(), "stat")
		for _, field := range strings.Fields(stat[strings.LastIndex(stat, ")")+1:])[userField : systemField+1] {
			ticks, err := strconv.Atoi(field)
			if err != nil {
				b.Fatal(err)
			}
			total += time.Duration(ticks) * tick
		}
	}
	return total
}
