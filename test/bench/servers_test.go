package bench_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"trivet/cmd/trivet/cli/bench"
	"trivet/test/harness"
)

// etcd starts three members with default settings.
func etcd(b *testing.B, w work) func() float64 {
	const clientPort, peerPort, delayedPort = "2379", "2380", "2390"
	server, dir, members := buildPeer(b, "etcd", "go.etcd.io/etcd/server/v3"), b.TempDir(), threeHosts(b)
	advertised := peerPort
	if w.layout == apart {
		advertised = delayedPort
		for _, host := range members {
			delayTraffic(b, net.JoinHostPort(host, delayedPort), net.JoinHostPort(host, peerPort))
		}
	}
	url := func(host, port string) string { return "http://" + net.JoinHostPort(host, port) }
	var founders, endpoints []string
	for _, host := range members {
		founders, endpoints = append(founders, host+"="+url(host, advertised)), append(endpoints, url(host, clientPort))
	}
	for i, host := range members {
		spawnPeer(b, server, "--name", host, "--data-dir", filepath.Join(dir, host),
			"--listen-peer-urls", url(host, peerPort), "--initial-advertise-peer-urls", url(host, advertised),
			"--listen-client-urls", endpoints[i], "--advertise-client-urls", endpoints[i],
			"--initial-cluster", strings.Join(founders, ","))
	}
	return peerRate(b, w, endpoints)
}

// nats starts three servers with default settings, but for those given to JetStream.
func nats(settings string) peer {
	return func(b *testing.B, w work) func() float64 {
		server, dir, members := buildPeer(b, "nats-server", "github.com/nats-io/nats-server/v2"), b.TempDir(), threeHosts(b)
		var routes, endpoints []string
		for _, host := range members {
			routes, endpoints = append(routes, strconv.Quote("nats://"+host+":6222")), append(endpoints, host+":4222")
		}
		for i, host := range members {
			spawnPeer(b, server, "--config", harness.WriteFile(b, "nats.conf", fmt.Sprintf(`
				server_name: n%d
				listen: %q
				cluster { name: bench, listen: "%s:6222", routes: [%s] }
				jetstream { store_dir: %q, %s }
				`, i+1, endpoints[i], host, strings.Join(routes, ", "), filepath.Join(dir, host), settings)))
		}
		return peerRate(b, w, endpoints)
	}
}

func threeHosts(b *testing.B) []string {
	return []string{harness.FreeHost(b), harness.FreeHost(b), harness.FreeHost(b)}
}

// buildPeer builds a program of the module in ./peers. It is kept, so that the next run need not link it.
func buildPeer(b *testing.B, name, pkg string) string {
	path := filepath.Join(harness.Root(b), "bin", "test", "peers", name)
	if output, err := exec.Command("go", "build", "-C", "peers", "-buildvcs=false", "-o", path, pkg).CombinedOutput(); err != nil {
		b.Fatalf("build %s: %v\n%s", pkg, err, output)
	}
	return path
}

// spawnPeer starts a server, and shows the end of its log if the benchmark fails.
func spawnPeer(b *testing.B, server string, args ...string) {
	log, err := os.Create(filepath.Join(b.TempDir(), "log"))
	if err != nil {
		b.Fatal(err)
	}
	defer log.Close()
	b.Cleanup(func() {
		if text, err := os.ReadFile(log.Name()); err == nil && b.Failed() {
			b.Logf("the log of %s ends:\n%s", filepath.Base(server), text[max(len(text)-2000, 0):])
		}
	})
	cmd := exec.Command(server, args...)
	cmd.Stdout, cmd.Stderr = log, log
	harness.Spawn(b, cmd)
}

// peerRate waits until the servers work, and returns a measure of them by ./peers/load.
func peerRate(b *testing.B, w work, addrs []string) func() float64 {
	program := buildPeer(b, "load", "./load")
	run := func(cfg bench.Config) float64 {
		args := []string{"-workload", string(cfg.Workload), "-connections", strconv.Itoa(cfg.Connections), "-duration", cfg.Duration.String()}
		result := harness.Run(b, exec.Command(program, append(args, cfg.Addrs...)...))
		rate, err := strconv.ParseFloat(strings.TrimSpace(result.Stdout), 64)
		if result.Code != 0 || err != nil {
			b.Fatalf("the peer's load: %+v", result)
		}
		return rate
	}
	run(bench.Config{Workload: w.workload, Addrs: addrs, Connections: len(addrs), Duration: 100 * time.Millisecond})
	return w.spread(b, addrs, run)
}
