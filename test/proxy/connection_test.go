package proxy

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

// failures are the ways to lose a node. Each returns once it is gone.
var failures = []struct {
	name string
	fail func(*harness.Node)
}{
	{"kill", (*harness.Node).Kill},
	{"freeze", (*harness.Node).Pause},
	{"stop", (*harness.Node).Terminate},
}

func revive(n *harness.Node) {
	if n.Running() {
		n.Resume()
	} else {
		n.Start()
	}
	n.WaitReady()
}

func TestItIsStillTheSameConnectionAfterEveryNodeHasFailed(t *testing.T) {
	t.Parallel()
	// A node that restarts has then seen none of the requests that still wait.
	c := harness.Start(t, 3, harness.Flags("--snapshot-entries=8"))
	proxy := c.Proxy()
	holder, probe := wire.Dflockd(t, proxy.Dflockd()), wire.Dflockd(t, proxy.Dflockd())
	worker := wire.Faktory(t, proxy.Faktory(), wire.Worker("w"))
	grant, err := holder.Lock("k", 0, 600)
	must.Succeed(t, err)
	waiters := []*wire.DflockdClient{known(t, proxy), known(t, proxy)}
	for i, waiter := range waiters {
		must.Succeed(t, waiter.Send("l\nk\n600 600\n"))
		awaitReply(t, probe, fmt.Sprint(`"waiters":`, i+1), "stats", "_", "")
	}
	listener := wire.Dflockd(t, proxy.Dflockd())
	_, err = listener.OK("listen", "news", "")
	must.Succeed(t, err)

	// Signals flow all the while, so that some are on their way at each failure.
	var signals sync.WaitGroup
	sender, stop, sent := wire.Dflockd(t, proxy.Dflockd()), make(chan struct{}), 0
	signals.Go(func() {
		for ; ; sent++ {
			select {
			case <-stop:
				return
			case <-time.After(5 * time.Millisecond):
			}
			if copies, err := sender.Number("signal", "news", fmt.Sprint(sent)); copies != 1 || err != nil {
				t.Errorf("signal %d had %d receivers (%v)", sent, copies, err)
				return
			}
		}
	})
	stopSignals := sync.OnceFunc(func() { close(stop); signals.Wait() })
	defer stopSignals()

	for _, failure := range slices.Concat(failures, failures[2:], failures[2:]) {
		used := c.Behind(proxy)
		failure.fail(used)
		began := time.Now()
		must.Succeed(t, holder.Renew("k", grant.Token, 600))
		t.Logf("%s of %s: a pause of %v", failure.name, used.Name, time.Since(began))
		revive(used)
	}
	stopSignals()
	for i := range sent {
		if line, err := listener.NextPush(harness.Timeout); line != fmt.Sprint("sig news ", i) {
			t.Fatalf("push %d of %d is %q (%v)", i, sent, line, err)
		}
	}

	workers := func() string {
		reply, err := proxy.Get("/v1/workers")
		must.Succeed(t, err)
		return reply
	}
	if reply := workers(); !strings.Contains(reply, `"connections":1`) {
		t.Errorf("the workers are %s", reply)
	}
	worker.Close()
	harness.WaitFor(t, "the worker to leave", func() bool { return !strings.Contains(workers(), `"w"`) })
	holder.Close()
	for _, waiter := range waiters { // in their order
		expect(t, waiter.Conn, "acquired")
		waiter.Close()
	}
}

func TestAWaiterKeepsItsDeadline(t *testing.T) {
	t.Parallel()
	const wait = 6 * time.Second
	c := harness.Start(t, 3)
	proxy := c.Proxy()
	holder, waiter := known(t, proxy), known(t, proxy)
	_, err := holder.Lock("k", 0, 600)
	must.Succeed(t, err)
	began := time.Now()
	must.Succeed(t, waiter.Send(fmt.Sprintf("l\nk\n%d\n", wait/time.Second)))
	// A wait that began again at each move would never end.
	for moves := 0; ; moves++ {
		if _, err := waiter.Await(wait / 4); err == nil {
			t.Logf("it timed out after %v and %d moves", time.Since(began), moves)
			break
		}
		if time.Since(began) > harness.Timeout {
			t.Fatal("it still waits")
		}
		c.Behind(proxy).Restart()
	}
	expect(t, waiter.Conn, "timeout")
	if took := time.Since(began); took < wait {
		t.Errorf("it timed out after only %v", took)
	}
}

func TestWithoutAMajorityClientsGetErrorsAndStay(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3, harness.Flags("--commit-wait=1s"))
	proxy := c.Proxy()
	holder, worker := known(t, proxy), wire.Faktory(t, proxy.Faktory(), wire.Worker("w"))
	grant, err := holder.Lock("k", 0, 600)
	must.Succeed(t, err)
	used := c.Behind(proxy)
	survivor := c.Nodes[(slices.Index(c.Nodes, used)+1)%3]
	for _, n := range c.Nodes {
		if n != survivor {
			n.Kill()
		}
	}
	harness.WaitFor(t, "the survivor to be unready", func() bool { return survivor.Ready() != nil && proxy.Ready() != nil })

	newcomer, timers := wire.Dflockd(t, proxy.Dflockd()), wire.Ztick(t, proxy.Ztick())
	for _, client := range []*wire.DflockdClient{holder, newcomer} {
		if _, err := client.Incr("n", 1); wire.Refusal(err) != "error" {
			t.Errorf("incr: %v", err)
		}
	}
	if _, found, err := worker.Fetch("default"); found || err != nil {
		t.Errorf("FETCH: %v %v", found, err)
	}
	if err := worker.Push(wire.Job{ID: "j"}); !strings.Contains(wire.Refusal(err), "nothing was done") {
		t.Errorf("PUSH: %v", err)
	}
	// They share one wait. One after another, they would outlast the client's timeout.
	const lines = 100
	must.Succeed(t, timers.Send(strings.Repeat("r SET id 2100-01-01 00:00:00\n", lines)))
	began := time.Now()
	expect(t, timers.Conn, slices.Repeat([]string{"r ERROR internal"}, lines)...)
	if took := time.Since(began); took > harness.Timeout {
		t.Errorf("the pipelined lines took %v", took)
	}

	c.Start()
	proxy.WaitReady()
	count, err := newcomer.Incr("n", 1)
	must.Succeed(t, errors.Join(err, holder.Renew("k", grant.Token, 600), worker.Push(wire.Job{ID: "j"})))
	if count != 1 {
		t.Errorf("the counter is %d after one increment that was not refused", count)
	}
}

func TestTheClientsOfAProxyThatEndsKeepTheirLocksAndLoseTheirWaits(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			c := harness.Start(t, 1)
			proxy, direct := c.Proxy(), wire.Dflockd(t, c.Nodes[0].Dflockd())
			grant, err := known(t, proxy).Lock("k", 0, 600)
			must.Succeed(t, errors.Join(err, known(t, proxy).Send("l\nk\n600\n")))
			awaitReply(t, direct, `"waiters":1`, "stats", "_", "")
			proxy.Signal(signal)
			if code := proxy.WaitExit(); signal == syscall.SIGTERM && code != 0 {
				t.Errorf("the exit code is %d", code)
			}
			awaitReply(t, direct, `"waiters":0`, "stats", "_", "")
			must.Succeed(t, direct.Renew("k", grant.Token, 600))
		})
	}
}

func TestAProxyThatWasFrozenClosesOnlyThoseWhoMissedSomething(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 1)
	proxy, direct := c.Proxy(), wire.Dflockd(t, c.Nodes[0].Dflockd())
	holder, leaver, waiter, listener := known(t, proxy), known(t, proxy), known(t, proxy), known(t, proxy)
	held, err := holder.Lock("k", 0, 600)
	left, leftErr := leaver.Lock("renewed-elsewhere", 0, 600)
	_, listenErr := listener.OK("listen", "news", "")
	must.Succeed(t, errors.Join(err, leftErr, listenErr, waiter.Send("l\nk\n600\n")))
	awaitReply(t, direct, `"waiters":1`, "stats", "_", "")

	proxy.Pause()
	awaitReply(t, direct, "ok 0", "signal", "news", "x")
	leaver.Close()
	proxy.Resume()
	must.Succeed(t, errors.Join(holder.Renew("k", held.Token, 600), direct.Renew("renewed-elsewhere", left.Token, 600)))
	for _, client := range []*wire.DflockdClient{waiter, listener} {
		for line, err := "", error(nil); err == nil; line, err = client.ReadLine() {
			if line != "" && line != "sig news x" {
				t.Fatalf("got %q, want to be closed", line)
			}
		}
	}
	if _, err := waiter.Await(time.Second); !errors.Is(err, io.EOF) {
		t.Errorf("the waiter: %v", err)
	}
	if _, err := listener.Await(time.Second); !errors.Is(err, io.EOF) {
		t.Errorf("the listener: %v", err)
	}
}

func TestTheProxyFollowsTheMembers(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	first := c.Nodes[0]
	proxy := c.Proxy(func(p *harness.Node) { p.Join = []string{first.Host} })
	client := known(t, proxy)
	newcomer := c.Add()
	proxy.WaitLog(newcomer.HTTP())
	harness.MustCLI(t, "members", "remove", "--addr", newcomer.HTTP(), first.Name)
	first.Discard()
	if count, err := client.Incr("n", 1); count != 1 || err != nil {
		t.Fatalf("incr: %d %v", count, err)
	}
	// Only the newcomer is left to answer, if only with an error.
	c.Nodes[1].Kill()
	c.Nodes[2].Kill()
	if used := c.Behind(proxy); used != newcomer {
		t.Errorf("the proxy uses %s", used.Name)
	}
}

func TestAnIdleConnectionIsStillKnownAtItsSecondMove(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	proxy, far := c.Proxy(), time.Now().Add(time.Hour)
	timers := wire.Ztick(t, proxy.Ztick())
	must.Succeed(t, timers.Set("a", far))
	// The wait of a dead proxy's client shows when the grace of the first link has passed.
	doomed, probe := c.Proxy(), wire.Dflockd(t, proxy.Dflockd())
	c.Behind(proxy).Restart()
	must.Succeed(t, known(t, doomed).Send("blpop\nlist\n600\n"))
	awaitReply(t, probe, `"key":"list"`, "stats", "_", "")
	doomed.Kill()
	awaitReply(t, probe, `"lists":[]`, "stats", "_", "")

	c.Behind(proxy).Pause()
	must.Succeed(t, timers.Set("b", far))
}

func TestAClientThatComesBeforeItsNodeHasReplayedTheLogStillOutlivesIt(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	proxy, first := c.Proxy(), c.Nodes[0]
	c.Kill()
	first.Start() // alone it commits nothing, and so shows the first feature level
	c.Behind(proxy)
	client := wire.Faktory(t, proxy.Faktory())

	c.Start()
	first.Kill()
	harness.WaitFor(t, "another node", func() bool { return c.Behind(proxy).Ready() == nil })
	must.Succeed(t, client.Push(wire.Job{ID: "j"}))
}

func TestClientsNeverMoveToAnotherCluster(t *testing.T) {
	t.Parallel()
	ours, theirs := harness.Start(t, 1), harness.New(t, 1)
	home, stranger := ours.Nodes[0], theirs.Nodes[0]
	proxy := ours.Proxy(func(p *harness.Node) { p.Join = []string{home.Host, stranger.Host} })
	busy, idle := known(t, proxy), known(t, proxy)
	theirs.Start()
	proxy.WaitLog("not using a node of another cluster")
	home.Restart()
	if value, err := busy.Get("hello"); value != "x" || err != nil {
		t.Fatalf("after a restart: %q %v", value, err)
	}

	home.Kill()
	if reply, err := busy.Do("incr", "n", "1"); err == nil || wire.Refusal(err) != "" {
		t.Errorf("with no node, a request got %q (%v), and not a close", reply, err)
	}
	if _, err := idle.Await(harness.Timeout); !errors.Is(err, io.EOF) {
		t.Errorf("the idle client: %v", err)
	}
	proxy.WaitReady()
	if count, err := wire.Dflockd(t, proxy.Dflockd()).Counter("n"); count != 0 || err != nil {
		t.Errorf("a new client reads %d (%v)", count, err)
	}
}
