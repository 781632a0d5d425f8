package faktory_test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

func expect(t testing.TB, c *wire.FaktoryClient, line, part string) {
	t.Helper()
	if reply, err := c.Do(line); err != nil || !strings.Contains(reply, part) {
		t.Fatalf("%.80s: got %.300q, %v, want %q in it", line, reply, err, part)
	}
}

func TestWorkerKeepsItsStateWhenItsNodeDies(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	leader, followers := c.Leader(), c.Followers()
	doomed := wire.Faktory(t, leader.Faktory(), wire.Worker("w"))
	producer := wire.Faktory(t, followers[0].Faktory())
	must.Succeed(t, producer.Push(wire.Job{ID: "held"}))
	expect(t, doomed, "FETCH", `"held"`)
	expect(t, producer, `BEAT {"wid":"w","current_state":"quiet"}`, "quiet")

	// A restart ends the old incarnation at once, and with it the worker's only connection.
	leader.Kill()
	leader.Restart()
	again := wire.Faktory(t, followers[1].Faktory(), wire.Worker("w"))
	expect(t, again, `BEAT {"wid":"w"}`, "quiet")
	must.Succeed(t, again.Ack("held"))
	expect(t, producer, "INFO", `"total_processed":1,`)
}

func TestAFetchWhoseWorkerLeftDuringAFailoverTakesNoJob(t *testing.T) {
	c := harness.Start(t, 3)
	leader, follower := c.Leader(), c.Followers()[0]
	leaver, stayer := wire.Faktory(t, follower.Faktory()), wire.Faktory(t, follower.Faktory())
	must.Succeed(t, stayer.Push(wire.Job{ID: "only"}))
	leader.Pause() // a killed one would be replaced before any worker gave up
	must.Succeed(t, leaver.Send("FETCH\r\n"))
	must.Succeed(t, leaver.Socket.(*net.TCPConn).CloseWrite())
	if reply, err := leaver.ReadReply(); reply != "" || err != nil {
		t.Fatalf("the worker that left got %q, %v", reply, err)
	}
	harness.WaitFor(t, "the job to go to the worker that stayed", func() bool {
		job, _, _ := stayer.Fetch()
		return job.ID == "only"
	})
}

func TestWithoutAMajorityWorkersGetNoErrors(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	survivor := c.Followers()[0]
	dial := func(wid string) *wire.FaktoryClient { return wire.Faktory(t, survivor.Faktory(), wire.Worker(wid)) }
	producer, fetcher, running, quiet := dial(""), dial("a"), dial("a"), dial("b")
	must.Succeed(t, producer.Push(wire.Job{ID: "first"}))
	must.Succeed(t, producer.Push(wire.Job{ID: "second"}))
	expect(t, quiet, `BEAT {"wid":"b","current_state":"quiet"}`, "quiet")
	for _, n := range c.Nodes {
		if n != survivor {
			n.Kill()
		}
	}

	began := time.Now()
	must.Succeed(t, fetcher.Send("FETCH\r\n"))
	must.Succeed(t, running.Send(`BEAT {"wid":"a"}`+"\r\n"))
	must.Succeed(t, quiet.Send(`BEAT {"wid":"b"}`+"\r\n"))
	if err := producer.Push(wire.Job{ID: "third", Queue: "other"}); !strings.HasPrefix(wire.Refusal(err), "-ERR ") {
		t.Errorf("PUSH: %v", err)
	}
	for client, want := range map[*wire.FaktoryClient]string{fetcher: "", running: "OK", quiet: `{"state":"quiet"}`} {
		if reply, err := client.ReadReply(); reply != want || err != nil {
			t.Errorf("got %q, %v, want %q", reply, err, want)
		}
	}
	t.Logf("all were answered within %v", time.Since(began))

	// The FETCH may commit now, long after its client was told that there is no job.
	c.Start()
	harness.Eventually(t, "both jobs to be in their queue", func() error {
		must.Succeed(t, harness.Poll(harness.Timeout, func() error { return fetcher.Ack("none") })) // follows the FETCH in the log
		info, err := producer.Info()
		if err == nil && info.Queues["default"] != 2 {
			err = fmt.Errorf("%+v", info)
		}
		return err
	})
	expect(t, fetcher, "FETCH", `"first"`)
	expect(t, running, `BEAT {"wid":"a"}`, "OK")
}

func TestPushWakesAFetchOnAnyNode(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	for _, from := range c.Nodes {
		for _, to := range c.Nodes {
			queue := from.Name + "-" + to.Name
			producer, worker := wire.Faktory(t, from.Faktory()), wire.Faktory(t, to.Faktory())
			must.Succeed(t, worker.Send("FETCH empty "+queue+"\r\n"))
			if got, err := worker.Await(20 * time.Millisecond); !errors.Is(err, os.ErrDeadlineExceeded) {
				t.Fatalf("FETCH did not wait: %q, %v", got, err)
			}
			began := time.Now()
			must.Succeed(t, producer.Push(wire.Job{ID: queue, Queue: queue}))
			if reply, err := worker.ReadReply(); err != nil || !strings.Contains(reply, queue) {
				t.Fatalf("%s: got %q, %v", queue, reply, err)
			}
			t.Logf("%s: %v from PUSH to the job", queue, time.Since(began))
		}
	}
}

func TestFlushLeavesTheOtherServicesAlone(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, 1).Nodes[0]
	say := func(c *wire.Conn, request, want string) {
		t.Helper()
		must.Succeed(t, c.Send(request))
		if reply, err := c.ReadLine(); err != nil || !strings.HasPrefix(reply, want) {
			t.Fatalf("%q: got %q, %v, want %q", request, reply, err, want)
		}
	}
	holder, rival, scheduler := wire.Raw(t, node.Dflockd()), wire.Raw(t, node.Dflockd()), wire.Raw(t, node.Ztick())
	say(holder, "l\nkey\n0 600\n", "acquired ")
	say(scheduler, "1 SET job 2099-01-01 00:00:00\n", "1 OK")
	expect(t, wire.Faktory(t, node.Faktory()), "FLUSH", "OK")
	say(rival, "l\nkey\n0\n", "timeout")
	say(scheduler, "2 GET job\n", "2 OK planned")
}

func TestSettings(t *testing.T) {
	t.Parallel()
	file := harness.WriteFile(t, "password", password+"\r\n")
	for name, option := range map[string]harness.Option{
		"a path in FAKTORY_PASSWORD": harness.Env("FAKTORY_PASSWORD=" + file),
		"--faktory-password-file":    harness.Flags("--faktory-password-file", file),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := harness.New(t, 1, option, harness.Flags("--faktory-description=Ours", "--faktory-max-job-bytes=100"))
			node := c.Nodes[0]
			cert := harness.SelfSigned(t, node.Host)
			node.Flags = append(node.Flags, "--tls-cert", cert.CertFile, "--tls-key", cert.KeyFile, "--plaintext", "http")
			c.Start()

			if _, err := wire.DialFaktory(node.Faktory(), wire.TLS(cert.Client), wire.Secret(file)); wire.Refusal(err) != "-ERR Invalid password" {
				t.Errorf("the file's name as the password: %v", err)
			}
			client := wire.Faktory(t, node.Faktory(), wire.TLS(cert.Client), wire.Secret(password))
			expect(t, client, "INFO", `"description":"Ours"`)
			if err := client.Push(wire.Job{ID: strings.Repeat("j", 100)}); !strings.Contains(wire.Refusal(err), "too large") {
				t.Errorf("a job over the limit: %v", err)
			}
			// A wait interrupts a read, which TLS must survive.
			if _, found, err := client.Fetch(); found || err != nil {
				t.Errorf("FETCH: %v, %v", found, err)
			}
			must.Succeed(t, client.Push(wire.Job{ID: "j"}))
		})
	}
}

func TestStoppingNodeLeavesNothingInBusy(t *testing.T) {
	t.Parallel()
	const workers, jobs = 10, 500
	node := harness.Start(t, 1).Nodes[0]
	batch := make([]wire.Job, jobs)
	for i := range batch {
		batch[i] = wire.Job{ID: fmt.Sprint(i), Type: "T", Args: []any{}}
	}
	_, err := wire.Faktory(t, node.Faktory()).DoJSON("PUSHB", batch)
	must.Succeed(t, err)

	var started, acked atomic.Int64
	var running sync.WaitGroup
	for i := range workers {
		c := wire.Faktory(t, node.Faktory(), wire.Worker(fmt.Sprint(i)))
		running.Go(func() {
			for job, found, _ := c.Fetch(); found; job, found, _ = c.Fetch() {
				started.Add(1)
				time.Sleep(300 * time.Millisecond) // the job's work
				if c.Ack(job.ID) == nil {
					acked.Add(1)
				}
			}
		})
	}
	harness.WaitFor(t, "every worker to be busy", func() bool { return started.Load() >= workers })
	node.Terminate()
	running.Wait()
	node.Start()
	node.WaitReady()
	info, err := wire.Faktory(t, node.Faktory()).Info()
	must.Succeed(t, err)
	if busy := info.Tasks["Busy"].Size; busy != 0 || acked.Load() != started.Load() || info.Enqueued != jobs-int(acked.Load()) {
		t.Fatalf("%d jobs started, %d were acknowledged, %d are busy and %d enqueued", started.Load(), acked.Load(), busy, info.Enqueued)
	}
}

func TestOverTheBudgetHistoryYieldsAndFailuresAreCut(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, 1, harness.Flags("--faktory-backtrace=30")).Nodes[0]
	c := wire.Faktory(t, node.Faktory(), wire.Worker("w"))
	story := func(jid string) string {
		_, reply, _ := node.Request("GET", "/v1/jids/"+jid, "")
		return reply
	}
	harness.WaitFor(t, "a job in the history", func() bool {
		must.Succeed(t, c.Push(wire.Job{ID: "done"}))
		expect(t, c, "FETCH", `"done"`)
		must.Succeed(t, c.Ack("done"))
		return strings.Contains(story("done"), `"state":"done"`)
	})
	must.Succeed(t, c.Push(wire.Job{ID: "failing"}))
	fail := func() {
		expect(t, c, "FETCH", `"failing"`)
		must.Succeed(t, c.OK("FAIL", map[string]any{"jid": "failing", "message": strings.Repeat("m", 200), "backtrace": []string{"a line"}}))
		expect(t, c, `MUTATE {"cmd":"requeue","target":"retries"}`, "OK")
	}
	fail()
	if got := story("failing"); !strings.Contains(got, "a line") || strings.Contains(got, "…") {
		t.Fatalf("with room: %s", got)
	}

	// A node stops taking data just short of its budget, so only a lower budget keeps it over for good.
	for range 6 {
		must.Succeed(t, c.Push(wire.Job{ID: "ballast", Queue: "ballast", Args: []any{strings.Repeat("x", 7<<20)}}))
	}
	node.Flags = append(node.Flags, "--memory-budget=32MiB")
	node.Restart()
	c = wire.Faktory(t, node.Faktory(), wire.Worker("w"))
	harness.WaitFor(t, "the budget to be used up", func() bool { return c.Push(wire.Job{ID: "small", Queue: "ballast"}) != nil })
	fail()
	if got := story("failing"); strings.Contains(got, "a line") || !strings.Contains(got, "m…") || strings.Count(got, "started_at") != 1 {
		t.Errorf("without room: %s", got)
	}
	harness.WaitFor(t, "the history to yield", func() bool { return strings.Contains(story("done"), "remembers none") })
}
