package bench_test

import (
	"bytes"
	"context"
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
	for _, w := range []work{
		{bench.Jobs, 64, apart},
		{bench.Jobs, 512, apart},
		{bench.Locks, 64, apart},
		{bench.Locks, 512, apart},
		{bench.Contended, 16, apart},
		{bench.KV, 64, apart},
		{bench.Schedules, 64, apart},
	} {
		b.Run(w.String(), func(b *testing.B) {
			rates := medians(b, w.rate(b, hosts(apart.start(b))), w.rate(b, hosts(near.start(b))))
			report(b, rates[0], "delayed/s")
			report(b, rates[1], "loopback/s")
			report(b, rates[0]/rates[1], "ratio")
		})
	}
}

// startApart starts three nodes that reach each other only through the delay. Clients have none.
func startApart(b *testing.B, options ...harness.Option) *harness.Cluster {
	const raftPort, delayedPort = "7421", "7431"
	c := harness.Start(b, 3, append(options, harness.Flags("--advertise-raft-port", delayedPort), func(n *harness.Node) {
		delayTraffic(b, net.JoinHostPort(n.Host, delayedPort), net.JoinHostPort(n.Host, raftPort))
	})...)
	for _, host := range hosts(c) {
		lone := load(b, bench.Config{Workload: bench.Push, Addrs: []string{host}, Connections: 1, Count: 10})
		if lone.Latency.P50 < milliseconds(2*delay) {
			b.Fatalf("a write took %.2f ms, so it went around the delay", lone.Latency.P50)
		}
	}
	return c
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
