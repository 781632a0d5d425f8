package proxy

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

// known dials dflockd and writes once, so that the cluster knows the connection.
func known(t *testing.T, proxy *harness.Node) *wire.DflockdClient {
	t.Helper()
	c := wire.Dflockd(t, proxy.Dflockd())
	must.Succeed(t, c.Set("hello", "x"))
	return c
}

func expect(t *testing.T, c *wire.Conn, prefixes ...string) (last string) {
	t.Helper()
	for _, prefix := range prefixes {
		line, err := c.ReadLine()
		if err != nil || !strings.HasPrefix(line, prefix) {
			t.Fatalf("got %q (%v), want %q", line, err, prefix)
		}
		last = line
	}
	return last
}

func awaitReply(t *testing.T, c *wire.DflockdClient, want string, request ...string) {
	t.Helper()
	harness.Eventually(t, fmt.Sprint(request, " to give ", want), func() error {
		reply, err := c.Do(request[0], request[1], request[2])
		if err == nil && !strings.Contains(reply, want) {
			err = errors.New(reply)
		}
		return err
	})
}

func busyJobs(t *testing.T, c *wire.FaktoryClient) int {
	t.Helper()
	info, err := c.Info()
	must.Succeed(t, err)
	return info.Tasks["Busy"].Size
}

func TestCommandsThatCommittedWithoutAReplyRunOnceAndGetTheirReply(t *testing.T) {
	t.Parallel()
	c, proxy, taps := tapped(t)
	producer, worker := wire.Faktory(t, proxy.Faktory()), wire.Faktory(t, proxy.Faktory(), wire.Worker("w"))
	counter, popper, swapper, locker, waiter, reader := known(t, proxy), known(t, proxy), known(t, proxy), known(t, proxy), known(t, proxy), known(t, proxy)
	timers := wire.Ztick(t, proxy.Ztick())
	far := time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC)
	must.Succeed(t, errors.Join(producer.Push(wire.Job{ID: "first", Queue: "in"}), timers.Set("old", far), swapper.Set("cas", "a"), reader.Set("read", "before")))
	for _, item := range []string{"a", "b"} {
		_, err := popper.Number("rpush", "list", item)
		must.Succeed(t, err)
	}
	used := c.Behind(proxy)
	other := c.Nodes[(slices.Index(c.Nodes, used)+1)%3]
	direct, directJobs, directTimers := wire.Dflockd(t, other.Dflockd()), wire.Faktory(t, other.Faktory()), wire.Ztick(t, other.Ztick())

	taps.hold(toProxy)
	must.Succeed(t, errors.Join(
		producer.Send(`PUSH {"jid":"second","jobtype":"t","args":[],"queue":"out"}`+"\r\n"),
		worker.Send("FETCH in\r\n"),
		counter.Send("incr\nn\n5\n"),
		popper.Send("lpop\nlist\n\n"),
		swapper.Send("kcas\ncas\na\tb\t\n"),
		locker.Send("l\nlock\n0 600\n"),
		waiter.Send("blpop\nlater\n600\n"),
		reader.Send("kget\nread\n\nkset\nread\nafter\n"),
		timers.Send("1 REMOVE old\n2 SET new 2100-01-01 00:00:00\n3 REMOVE new\n4 REMOVE new\n5 SET last 2100-01-01 00:00:00\n"),
	))
	awaitReply(t, direct, "ok 5", "get", "n", "")
	awaitReply(t, direct, "ok 1", "llen", "list", "")
	awaitReply(t, direct, "ok b", "kget", "cas", "")
	awaitReply(t, direct, `"key":"lock"`, "stats", "_", "")
	awaitReply(t, direct, `"key":"later"`, "stats", "_", "")
	awaitReply(t, direct, "ok", "rpush", "later", "item")
	harness.WaitFor(t, "the FETCH to commit", func() bool { return busyJobs(t, directJobs) == 1 })
	harness.Eventually(t, "the last SET to commit", func() error { _, err := directTimers.Get("last"); return err })
	used.Kill()
	taps[used].cut()
	taps.releaseBut(used)

	expect(t, producer.Conn, "+OK")
	if job, err := worker.ReadReply(); err != nil || !strings.Contains(job, `"first"`) {
		t.Errorf("FETCH: %s %v", job, err)
	}
	expect(t, counter.Conn, "ok 5")
	expect(t, popper.Conn, "ok a")
	expect(t, swapper.Conn, "ok")
	token := strings.Fields(expect(t, locker.Conn, "acquired"))[1]
	expect(t, waiter.Conn, "ok item")
	expect(t, reader.Conn, "ok before", "ok")
	expect(t, timers.Conn, "1 OK", "2 OK", "3 OK", "4 ERROR not_found", "5 OK")

	must.Succeed(t, errors.Join(worker.Ack("first"), locker.Renew("lock", token, 600)))
	info, err := directJobs.Info()
	count, countErr := direct.Counter("n")
	list, listErr := direct.List("list")
	later, laterErr := direct.List("later")
	must.Succeed(t, errors.Join(err, countErr, listErr, laterErr))
	if got := fmt.Sprint(info.Queues["out"], info.Tasks["Busy"].Size, count, list, later); got != "1 0 5 [b] []" {
		t.Errorf("the queue, the busy jobs, the counter and the lists are %s", got)
	}
}

func TestANodeThatGetsARequestAfterTheMoveCannotRunIt(t *testing.T) {
	t.Parallel()
	c, proxy, taps := tapped(t, harness.Flags("--log-level=debug"))
	old, fresh := known(t, proxy), wire.Dflockd(t, proxy.Dflockd())
	used := c.Behind(proxy)
	taps[used].set(toNode, true)
	taps[used].set(toProxy, true)
	for _, client := range []*wire.DflockdClient{old, fresh} {
		_, err := client.Incr("n", 1)
		must.Succeed(t, err)
	}
	fresh.Close()
	taps[used].release()
	used.WaitLog("a proxy's link ended")
	// This write follows whatever the old node has proposed for the two.
	if count, err := wire.Dflockd(t, used.Dflockd()).Incr("n", 0); count != 2 || err != nil {
		t.Errorf("two increments made %d (%v)", count, err)
	}
}

func TestALapsedGrantIsNotToldAfterAMove(t *testing.T) {
	t.Parallel()
	c, proxy, taps := tapped(t)
	waiter, used := known(t, proxy), c.Behind(proxy)
	direct := wire.Dflockd(t, used.Dflockd())
	first, err := direct.Lock("k", 0, 600)
	must.Succeed(t, errors.Join(err, waiter.Send("l\nk\n600 1\n")))
	awaitReply(t, direct, `"waiters":1`, "stats", "_", "")

	taps.hold(toProxy)
	must.Succeed(t, direct.Release("k", first.Token))
	_, err = direct.Lock("k", 30, 600) // behind the waiter's lease of a second
	must.Succeed(t, err)
	taps.releaseBut(used)
	expect(t, waiter.Conn, "error")
}

func TestLargeJobsAndRepliesPassWhole(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	proxy := c.Proxy()
	client, text := wire.Faktory(t, proxy.Faktory()), strings.Repeat("0123456789", 400_000)
	must.Succeed(t, client.Push(wire.Job{ID: "large", Args: []any{text}}))
	must.Succeed(t, client.Send("FETCH default\r\n"))
	c.Behind(proxy).Kill()
	if job, err := client.ReadReply(); err != nil || !strings.Contains(job, text) {
		t.Fatalf("got %d bytes (%v)", len(job), err)
	}
	must.Succeed(t, client.Ack("large"))
}

func TestARequestTooLargeToKeepIsStillAnswered(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 1)
	client := wire.Faktory(t, c.Proxy().Faktory())
	must.Succeed(t, client.Send("PUSH "+strings.Repeat("x", 40<<20)+"\r\n"))
	expect(t, client.Conn, "-ERR line too long")
	must.Succeed(t, client.Push(wire.Job{ID: "before"}))
	c.Nodes[0].Restart()
	must.Succeed(t, client.Push(wire.Job{ID: "after"}))
}

func TestEventsThatPileUpDuringAMoveAllArrive(t *testing.T) {
	t.Parallel()
	const groups, signals = 200, 40 // a copy for each group makes twice the bytes that may wait for a client
	c, proxy, taps := tapped(t)
	subscriber, used := known(t, proxy), c.Behind(proxy)
	for group := range groups {
		_, err := subscriber.OK("listen", "news", fmt.Sprint(group))
		must.Succeed(t, err)
	}
	sender := wire.Dflockd(t, c.Nodes[(slices.Index(c.Nodes, used)+1)%3].Dflockd())

	taps.hold(toProxy)
	used.Kill()
	for range signals {
		_, err := sender.Number("signal", "news", strings.Repeat("x", 250))
		must.Succeed(t, err)
	}
	taps.releaseBut(used)
	for i := range groups * signals {
		if _, err := subscriber.NextPush(harness.Timeout); err != nil {
			t.Fatalf("after %d events: %v", i, err)
		}
	}
}
