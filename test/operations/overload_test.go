package operations_test

import (
	"errors"
	"io"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"trivet/test/backlog"
	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

func TestPastTheMemoryBudgetOnlyCommandsThatAddDataAreRefused(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, 1, harness.Flags("--memory-budget", "32MiB")).Nodes[0]
	jobs, locks, timers := wire.Faktory(t, n.Faktory()), wire.Dflockd(t, n.Dflockd()), wire.Ztick(t, n.Ztick())
	grant, err := locks.Lock("held", 0, 600)
	must.Succeed(t, errors.Join(err, locks.Set("k", "v"), timers.Set("t", time.Now().Add(time.Hour))))

	pushed, payload := 0, []any{strings.Repeat("x", 256<<10)}
	push := func() error { return jobs.Push(wire.Job{ID: strconv.Itoa(pushed), Args: payload}) }
	harness.WaitFor(t, "a push to be refused", func() bool {
		err = push()
		if err == nil {
			pushed++
		}
		return err != nil
	})
	if !strings.Contains(wire.Refusal(err), "memory") {
		t.Fatalf("after %d jobs: %v", pushed, err)
	}
	if locks.Set("more", "v") == nil || timers.Set("more", time.Now()) == nil {
		t.Error("another protocol still adds data")
	}

	must.Succeed(t, errors.Join(locks.Renew("held", grant.Token, 600), locks.Release("held", grant.Token)))
	_, err = locks.OK("kdel", "k", "")
	must.Succeed(t, err)
	_, _, err = timers.Do("REMOVE", "t")
	must.Succeed(t, err)
	for i := range pushed {
		job, _, err := jobs.Fetch()
		must.Succeed(t, err)
		if job.ID != strconv.Itoa(i) {
			t.Fatalf("job %d of %d is %q", i, pushed, job.ID)
		}
		must.Succeed(t, jobs.Ack(job.ID))
	}
	harness.Eventually(t, "pushes to be taken again", push)
}

func TestFinishedJobsDoNotCountAgainstTheMemoryBudget(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, 1, longCommitWait, harness.Flags("--memory-budget", "64MiB")).Nodes[0]
	client, jobs := wire.Faktory(t, n.Faktory()), backlog.New(t, 4<<20)
	for range 20 {
		harness.Eventually(t, "an empty node to take a job", func() error { return jobs.Push(client) })
		jobs.WorkOff(n)
	}
}

func TestThereIsAMemoryBudgetUnlessItIsTurnedOff(t *testing.T) {
	t.Parallel()
	for want, flags := range map[bool][]string{true: nil, false: {"--memory-budget", "0"}} {
		var status struct {
			Budget uint64 `json:"memory_budget_bytes"`
		}
		must.Succeed(t, harness.Start(t, 1, harness.Flags(flags...)).Nodes[0].GetJSON("/v1/status", &status))
		if status.Budget > 0 != want {
			t.Errorf("with %v the budget is %d", flags, status.Budget)
		}
	}
}

func TestConnectionsAreCappedAndHalfSentRequestsEnd(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, 1, harness.Flags("--max-connections", "2", "--request-timeout", "200ms")).Nodes[0]
	idle := wire.Ztick(t, n.Ztick())
	for addr, half := range map[string]string{n.Faktory(): "HELLO {}\r\nPUSH {", n.Dflockd(): "kset\nk\n", n.Ztick(): "1 SET a"} {
		conn := wire.Raw(t, addr)
		must.Succeed(t, conn.Send(half))
		requireClose(t, conn)
	}
	must.Succeed(t, idle.Set("a", time.Now()))

	for range 2 {
		must.Succeed(t, wire.Dflockd(t, n.DflockdReleased()).Set("k", "v"))
	}
	requireClose(t, wire.Raw(t, n.DflockdReleased()))
}

func requireClose(t *testing.T, conn *wire.Conn) {
	t.Helper()
	for {
		if _, err := conn.ReadLine(); errors.Is(err, io.EOF) {
			conn.Close()
			return
		} else if err != nil {
			t.Fatalf("the connection was not closed: %v", err)
		}
	}
}

func TestTenThousandIdleConnections(t *testing.T) {
	const each = 3334
	var files syscall.Rlimit
	must.Succeed(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files))
	if files.Cur < 3*each+1000 {
		harness.Missing(t, "a limit of 11,000 open files")
	}
	n := harness.Start(t, 1).Nodes[0]
	var checks []func() error
	for range each {
		jobs, locks, timers := wire.Faktory(t, n.Faktory()), wire.Dflockd(t, n.Dflockd()), wire.Ztick(t, n.Ztick())
		checks = append(checks, func() error {
			_, getErr := locks.Get("k")
			return errors.Join(jobs.Ack("none"), getErr, timers.Set("t", time.Now().Add(time.Hour)))
		})
	}
	for i := 0; i < each; i += 100 {
		must.Succeed(t, checks[i]())
	}
	n.Terminate()
}
