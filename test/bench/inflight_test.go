package bench_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
	"trivet/transport/apijson"
)

// BenchmarkInFlight measures a node's peak memory while many clients send or fetch much at once.
func BenchmarkInFlight(b *testing.B) {
	const budgetMiB, bound = 128, 2*128 + 64
	bigJob := func(id string, size int) string {
		return fmt.Sprintf(`{"jid":%q,"jobtype":"T","args":[%q]}`, id, strings.Repeat("x", size))
	}
	unhurried := wire.Timeout(5 * time.Minute)
	ask := func(conn *wire.Conn, request ...string) (string, error) {
		_ = conn.Socket.SetDeadline(time.Now().Add(5 * time.Minute))
		for _, part := range request {
			if _, err := io.WriteString(conn.Socket, part); err != nil {
				return "", err
			}
		}
		return conn.ReadLine()
	}
	pushBulk := func(jobs, size int) func(*testing.B, *harness.Node) func() error {
		return func(b *testing.B, node *harness.Node) func() error {
			var batch []string
			for i := range jobs {
				batch = append(batch, bigJob(fmt.Sprint("job-", i), size))
			}
			line := "PUSHB [" + strings.Join(batch, ",") + "]\r\n"
			return func() error {
				reply, err := ask(wire.Faktory(b, node.Faktory(), unhurried).Conn, line)
				if err == nil && reply[0] != '$' && !strings.Contains(reply, "memory budget") {
					err = errors.New(reply)
				}
				return err
			}
		}
	}
	request := func(node *harness.Node, method, path, body string) error {
		status, reply, err := node.Request(method, path, body)
		if err == nil && status >= 300 && status != 507 {
			err = fmt.Errorf("%d %s", status, reply)
		}
		return err
	}
	for _, burst := range []struct {
		name    string
		clients int
		prepare func(*testing.B, *harness.Node) (client func() error)
	}{
		{"PUSHB of 2 jobs in 16 MB", 40, pushBulk(2, 7_900_000)},
		{"PUSHB of 16000 jobs in 16 MB", 40, pushBulk(16_000, 940)},
		{"PUSHB of 500 kB", 1000, pushBulk(1, 500_000)},
		{"POST of 8 MB", 40, func(_ *testing.B, node *harness.Node) func() error {
			job := bigJob("big", 7_900_000)
			return func() error { return request(node, "POST", "/v1/jobs", job) }
		}},
		{"GET of 8 MB", 40, func(b *testing.B, node *harness.Node) func() error {
			must.Succeed(b, request(node, "POST", "/v1/jobs", bigJob("big", 7_900_000)))
			var page apijson.Page[apijson.Job]
			must.Succeed(b, node.GetJSON("/v1/queues/default/jobs", &page))
			return func() error { return request(node, "GET", "/v1/queues/default/jobs/"+page.Items[0].Key, "") }
		}},
		{"lrange of 25 MB", 20, func(b *testing.B, node *harness.Node) func() error {
			const pushers, items = 100, 100_000
			together(b, pushers, func() (err error) {
				c := wire.Dflockd(b, node.Dflockd())
				for i := 0; i < items/pushers && err == nil; i++ {
					_, err = c.OK("rpush", "q", strings.Repeat("x", 250))
				}
				return err
			})
			return func() error {
				reply, err := ask(wire.Raw(b, node.Dflockd(), unhurried), "lrange\nq\n0 -1\n")
				if err == nil && len(reply) < 250*items {
					err = fmt.Errorf("got %.40s", reply)
				}
				return err
			}
		}},
	} {
		b.Run(burst.name, func(b *testing.B) {
			node := harness.Start(b, 1, harness.Flags(fmt.Sprintf("--memory-budget=%dMiB", budgetMiB))).Nodes[0]
			together(b, burst.clients, burst.prepare(b, node))
			atMost(b, bound, megabytes(b, "VmHWM", node.PID())*1e6/(1<<20), "MiB-peak")
		})
	}
}

func together(b *testing.B, clients int, client func() error) {
	var running errgroup.Group
	for range clients {
		running.Go(client)
	}
	must.Succeed(b, running.Wait())
}

// BenchmarkFanOut measures the longest that a write waits while 1,000 signals go to each of 10,000 listeners.
func BenchmarkFanOut(b *testing.B) {
	const listeners, signals = 10_000, 1000
	for name, send := range map[string]func(*testing.B, *harness.Node){
		"schedules": func(b *testing.B, node *harness.Node) {
			lines, c := "r RULE SET r s. signal c\n", wire.Raw(b, node.Ztick())
			for i := range signals {
				lines += fmt.Sprintf("r SET s.%d 0\n", i)
			}
			must.Succeed(b, c.Send(lines))
		},
		"clients": func(b *testing.B, node *harness.Node) {
			for range signals {
				must.Succeed(b, wire.Raw(b, node.Dflockd()).Send("signal\nc\nx\n"))
			}
		},
	} {
		b.Run(name, func(b *testing.B) {
			cluster := harness.Start(b, 1)
			node := cluster.Nodes[0]
			var hearing errgroup.Group
			for range listeners {
				c := wire.Dflockd(b, node.Dflockd())
				_, err := c.OK("listen", "c", "")
				must.Succeed(b, err)
				_ = c.Socket.SetDeadline(time.Now().Add(10 * time.Minute))
				hearing.Go(func() (err error) {
					lines := bufio.NewReader(c.Socket)
					for i := 0; i < signals && err == nil; i++ {
						_, err = lines.ReadSlice('\n')
					}
					return err
				})
			}
			writer, heard := wire.Dflockd(b, node.Dflockd()), make(chan error, 1)
			go func() { heard <- hearing.Wait() }()
			send(b, node)
			var waits, work []time.Duration // work is the node's processor time, which a busy machine does not inflate
			for len(heard) == 0 {
				began, used := time.Now(), cpuTime(b, cluster)
				_, err := writer.Incr("n", 1)
				must.Succeed(b, err)
				waits, work = append(waits, time.Since(began)), append(work, cpuTime(b, cluster)-used)
			}
			must.Succeed(b, <-heard)
			slices.Sort(waits)
			report(b, waits[len(waits)/2].Seconds()*1000, "ms-median-write")
			report(b, waits[len(waits)-1].Seconds()*1000, "ms-longest-write")
			report(b, slices.Max(work).Seconds()*1000, "ms-cpu-in-one-write")
			report(b, megabytes(b, "VmHWM", node.PID()), "MB-peak")
		})
	}
}
