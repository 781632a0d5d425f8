package bench

import (
	"math"
	"math/bits"
	"time"
)

// Report is the outcome of a run.
type Report struct {
	Workload    Workload `json:"workload"`
	Name        string   `json:"name"`
	Addrs       []string `json:"addrs"`
	Connections int      `json:"connections"`
	Seconds     float64  `json:"seconds"`
	Rounds      int64    `json:"rounds"`
	Requests    int64    `json:"requests"`
	PerSecond   float64  `json:"rounds_per_second"`
	Latency     Latency  `json:"latency_ms"`
}

// Latency describes how long whole rounds took, in milliseconds. Percentiles may be up to 1.6% too high.
type Latency struct {
	P50  float64 `json:"p50"`
	P90  float64 `json:"p90"`
	P99  float64 `json:"p99"`
	P999 float64 `json:"p999"`
	Max  float64 `json:"max"`
}

func (r *run) report(workers []worker, elapsed time.Duration) Report {
	report := Report{Workload: r.Workload, Name: r.Name, Connections: r.Connections, Seconds: elapsed.Seconds(), Rounds: totalRounds(workers)}
	report.Requests, report.PerSecond = report.Rounds*r.requests, float64(report.Rounds)/report.Seconds
	var all histogram
	for i := range workers {
		all.merge(&workers[i].latencies)
		if i < len(r.Addrs) {
			report.Addrs = append(report.Addrs, workers[i].link.addr)
		}
	}
	ms := func(fraction float64) float64 { return float64(all.quantile(fraction)) / float64(time.Millisecond) }
	report.Latency = Latency{P50: ms(0.5), P90: ms(0.9), P99: ms(0.99), P999: ms(0.999), Max: ms(1)}
	return report
}

const (
	// Each doubling of a duration is split into 1<<precisionBits buckets.
	precisionBits = 6
	// rangeBits of microseconds are over an hour. Anything longer goes in the last bucket.
	rangeBits = 32
)

// histogram counts durations in fixed space.
type histogram struct {
	buckets [(rangeBits - precisionBits + 1) << precisionBits]int64
	count   int64
	longest time.Duration
}

func (h *histogram) add(d time.Duration) {
	micros := min(uint64(d/time.Microsecond), 1<<rangeBits-1)
	shift := max(bits.Len64(micros)-precisionBits-1, 0)
	h.buckets[uint64(shift)<<precisionBits+micros>>shift]++
	h.count++
	h.longest = max(h.longest, d)
}

func (h *histogram) merge(other *histogram) {
	for i, count := range &other.buckets {
		h.buckets[i] += count
	}
	h.count += other.count
	h.longest = max(h.longest, other.longest)
}

// quantile returns a duration that the given fraction of those added do not exceed.
func (h *histogram) quantile(fraction float64) time.Duration {
	left := int64(math.Ceil(fraction * float64(h.count)))
	for i, count := range h.buckets[:len(h.buckets)-1] {
		left -= count
		if left <= 0 {
			shift := max(i>>precisionBits-1, 0)
			return min(time.Duration(i-shift<<precisionBits+1)<<shift*time.Microsecond, h.longest)
		}
	}
	return h.longest
}
