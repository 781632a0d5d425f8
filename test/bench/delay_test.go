package bench_test

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"sync"
	"testing"
	"time"

	"trivet/cmd/trivet/cli/bench"
	"trivet/test/harness"
)

// delay is added in each direction.
const delay = 2 * time.Millisecond

// BenchmarkDelay compares three nodes that are some way apart with three on plain loopback. It needs no peer.
func BenchmarkDelay(b *testing.B) {
	for _, cfg := range []bench.Config{
		{Workload: bench.Jobs, Connections: 64},
		{Workload: bench.Jobs, Connections: 512},
		{Workload: bench.Locks, Connections: 64},
		{Workload: bench.Locks, Connections: 512},
		{Workload: bench.Contended, Connections: 16},
		{Workload: bench.KV, Connections: 64},
		{Workload: bench.Schedules, Connections: 64},
	} {
		b.Run(fmt.Sprintf("%s-%dconns", cfg.Workload, cfg.Connections), func(b *testing.B) {
			const raftPort, proxyPort = "7421", "7431"
			near, far := cfg, cfg
			near.Addrs = hosts(harness.Start(b, 3))
			far.Addrs = hosts(harness.Start(b, 3, harness.Flags("--advertise-raft-port", proxyPort), func(n *harness.Node) {
				delayTraffic(b, net.JoinHostPort(n.Host, proxyPort), net.JoinHostPort(n.Host, raftPort))
			}))
			lone := load(b, bench.Config{Workload: bench.Push, Addrs: far.Addrs, Connections: 1, Count: 20})
			if lone.Latency.P50 < milliseconds(2*delay) {
				b.Fatalf("a write took %.2f ms, so it went around the delay", lone.Latency.P50)
			}
			rates := medians(b, throughput(b, far), throughput(b, near))
			report(b, lone.Latency.P50, "lone-write-ms")
			report(b, rates[0], "delayed/s")
			report(b, rates[1], "loopback/s")
			report(b, rates[0]/rates[1], "ratio")
		})
	}
}

// delayTraffic runs a TCP proxy until the benchmark ends.
func delayTraffic(b *testing.B, from, to string) {
	listener, err := net.Listen("tcp", from)
	if err != nil {
		b.Fatal(err)
	}
	var running sync.WaitGroup
	b.Cleanup(running.Wait)
	context.AfterFunc(b.Context(), func() { listener.Close() })
	running.Go(func() {
		for caller, err := listener.Accept(); err == nil; caller, err = listener.Accept() {
			callee, err := net.Dial("tcp", to)
			if err != nil {
				caller.Close() // the node is not up yet
				continue
			}
			context.AfterFunc(b.Context(), func() { caller.Close() })
			running.Go(func() { relayLate(callee, caller) })
			running.Go(func() { relayLate(caller, callee) })
		}
	})
}

// relayLate goes on reading while earlier bytes wait, so it adds latency and takes no bandwidth.
func relayLate(to, from net.Conn) {
	type chunk struct {
		data []byte
		due  time.Time
	}
	underWay := make(chan chunk, 1024)
	go func() {
		defer close(underWay)
		buf := make([]byte, 64<<10)
		for size, err := from.Read(buf); err == nil; size, err = from.Read(buf) {
			underWay <- chunk{bytes.Clone(buf[:size]), time.Now().Add(delay)}
		}
	}()
	defer to.Close()
	for c := range underWay {
		time.Sleep(time.Until(c.due))
		if _, err := to.Write(c.data); err != nil {
			from.Close()
		}
	}
}
