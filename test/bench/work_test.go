package bench_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"trivet/cmd/trivet/cli/bench"
	"trivet/test/harness"
)

// A layout says how many nodes there are, and how far from each other. It is part of a row's name.
type layout string

const (
	near   layout = ""       // three nodes
	apart  layout = "-apart" // three nodes with a delay between them
	single layout = "-1node"
)

func (l layout) start(b *testing.B, options ...harness.Option) *harness.Cluster {
	switch l {
	case single:
		return harness.Start(b, 1, options...)
	case apart:
		return startApart(b, options...)
	default:
		return harness.Start(b, 3, options...)
	}
}

// work is a load and the nodes that it is put on.
type work struct {
	workload    bench.Workload
	connections int
	layout      layout
}

// String gives a name that is part of no other, so that a plain pattern selects one row.
func (w work) String() string { return fmt.Sprintf("%s%s-%dc", w.workload, w.layout, w.connections) }

// rate returns a measure of rounds a second, for servers of trivet's protocols.
func (w work) rate(b *testing.B, addrs []string) func() float64 {
	return w.spread(b, addrs, func(cfg bench.Config) float64 {
		// One name for all samples keeps dflockd, which remembers free locks, under its default of 1024.
		cfg.Name = "peers"
		return load(b, cfg).PerSecond
	})
}

// spread keeps a measure from depending on which server happens to lead. A lone connection
// spends an equal time on each server, and more connections begin at another one in each sample.
func (w work) spread(b *testing.B, addrs []string, run func(bench.Config) float64) func() float64 {
	return func() (mean float64) {
		turns := 1
		if w.connections == 1 {
			turns = len(addrs)
		}
		for range turns {
			addrs = slices.Concat(addrs[1:], addrs[:1])
			cfg := bench.Config{Workload: w.workload, Connections: w.connections, Addrs: addrs, Duration: sampleTime(b) / time.Duration(turns)}
			mean += run(cfg) / float64(turns)
		}
		return mean
	}
}
