package bench_test

import (
	"fmt"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"trivet/cmd/trivet/cli/bench"
	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

// BenchmarkProxy measures what the proxy costs, and how long its clients wait when its node fails.
func BenchmarkProxy(b *testing.B) {
	for _, connections := range []int{8, 64} {
		b.Run(fmt.Sprintf("jobs-%dconns", connections), func(b *testing.B) {
			c := harness.Start(b, 3)
			direct := bench.Config{Workload: bench.Jobs, Connections: connections, Addrs: hosts(c)}
			proxied := direct
			proxied.Addrs = []string{c.Proxy().Host}
			rates := medians(b, throughput(b, proxied), throughput(b, direct))
			report(b, rates[0], "proxied/s")
			report(b, rates[1], "direct/s")
			atLeast(b, 0.6, rates[0]/rates[1], "ratio")
		})
	}
	for _, row := range []struct {
		name   string
		fail   func(*harness.Node)
		target time.Duration
	}{
		{"SIGTERM", (*harness.Node).Terminate, 100 * time.Millisecond},
		{"SIGKILL", (*harness.Node).Kill, 1500 * time.Millisecond},
		{"SIGSTOP", (*harness.Node).Pause, 3 * time.Second},
	} {
		b.Run("pause-"+row.name, func(b *testing.B) {
			c := harness.Start(b, 3)
			proxy := c.Proxy()
			pause := medians(b, func() float64 {
				return milliseconds(pauseAtFailure(b, []*harness.Node{proxy}, leadBehind(b, c, proxy), row.fail))
			})
			atMost(b, milliseconds(row.target), pause[0], "ms")
		})
	}
	b.Run("idle-10000conns", func(b *testing.B) {
		c := harness.Start(b, 3)
		proxy := c.Proxy()
		clients := make([]*wire.DflockdClient, 10_000)
		for i := range clients {
			clients[i] = wire.Dflockd(b, proxy.Dflockd())
		}
		each := func() {
			var all errgroup.Group
			for _, client := range clients {
				all.Go(func() error { _, err := client.Incr("n", 1); return err })
			}
			must.Succeed(b, all.Wait())
		}
		each()
		began := time.Now()
		c.Behind(proxy).Kill()
		each()
		report(b, milliseconds(time.Since(began)), "ms-to-move-all")
		atMost(b, 300, megabytes(b, resident, proxy.PID()), "MB")
	})
}

// leadBehind makes the proxy's node the leader too, whose failure is the worst case, and returns it.
func leadBehind(b *testing.B, c *harness.Cluster, proxy *harness.Node) *harness.Node {
	used := c.Behind(proxy)
	if c.Leader() != used {
		harness.MustCLI(b, "members", "transfer-leader", "--addr", used.HTTP(), used.Name)
	}
	return used
}
