package faktory

import (
	"context"
	"fmt"
	"testing"

	"trivet/fsm/jobs"
	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

func TestStoppingNodeHandsOutNothingAndAwaitsWhatItGave(t *testing.T) {
	t.Parallel()
	f := setup(t, Config{})
	producer, first, second, plain, leaver := f.dial(), f.dial(wire.Worker("w")), f.dial(wire.Worker("w")), f.dial(), f.dial(wire.Worker("gone"))
	for jid, c := range map[string]*wire.FaktoryClient{"acked": first, "failed": plain, "abandoned": leaver} {
		must.Succeed(t, producer.Push(wire.Job{ID: jid}))
		expect(t, c, "FETCH", `\{"jid":"`+jid+`".*`)
	}
	must.Succeed(t, second.Send("FETCH\r\n"))
	f.waitForWaiters("default", 1)

	f.StopFetches()
	must.Succeed(t, producer.Push(wire.Job{ID: "late"}))
	must.Succeed(t, plain.Send("FETCH\r\n"))
	expectReply(t, second, "")
	expectReply(t, plain, "")

	over, cancel := context.WithCancel(t.Context())
	cancel()
	first.Close() // its worker has another connection to report on
	leaver.Close()
	harness.WaitFor(t, "the closes to be noticed", func() bool { return f.connections.Load() == 3 })
	if left := f.AwaitJobs(over); left != 2 {
		t.Fatalf("the node waits for %d jobs", left)
	}
	left := make(chan int)
	go func() { left <- f.AwaitJobs(t.Context()) }()
	must.Succeed(t, second.Ack("acked"))
	must.Succeed(t, plain.Fail("failed", "no"))
	if count := <-left; count != 0 {
		t.Fatalf("the node gave up on %d jobs", count)
	}
	f.waitFor("the late job to be in its queue", func(s *jobs.State) bool { return s.Available("default") == 1 && s.Working() == 1 })
}

func TestNodeForgetsTheJobsThatHaveEnded(t *testing.T) {
	t.Parallel()
	f := setup(t, Config{})
	c := f.dial()
	batch := make([]wire.Job, minPruneAt+1)
	for i := range batch {
		batch[i] = wire.Job{ID: fmt.Sprint(i), Type: "T", Args: []any{}}
	}
	_, err := c.DoJSON("PUSHB", batch)
	must.Succeed(t, err)
	for range batch {
		job, _, err := c.Fetch()
		must.Succeed(t, err)
		must.Succeed(t, c.Ack(job.ID))
	}
	f.handouts.mu.Lock()
	defer f.handouts.mu.Unlock()
	if count := len(f.handouts.given); count != 1 {
		t.Fatalf("the node remembers %d jobs", count)
	}
}
