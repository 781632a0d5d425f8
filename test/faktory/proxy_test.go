package faktory_test

import (
	"slices"
	"syscall"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

func TestNodeClientsAndALockHolderBehindTheProxyOutliveEveryNode(t *testing.T) {
	t.Parallel()
	dir := installScripts(t)
	c := harness.Start(t, 3, harness.Env("FAKTORY_PASSWORD="+password))
	proxy := c.Proxy()
	url := "tcp://:" + password + "@" + proxy.Faktory()
	worker, producer := startScript(t, dir, url, "work.js", "2", "5"), startScript(t, dir, url, "trickle.js")
	holder, rival := wire.Dflockd(t, proxy.DflockdReleased()), wire.Dflockd(t, proxy.DflockdReleased())
	grant, err := holder.Lock("k", 0, 60)
	must.Succeed(t, err)

	// The lock is renewed, and asked for by another, all the while that jobs get done.
	progress := func() {
		goal := len(worker.jids()) + 20
		harness.WaitFor(t, "jobs to be worked", func() bool {
			must.Succeed(t, holder.Renew("k", grant.Token, 60))
			if _, err := rival.Lock("k", 0, 60); wire.Refusal(err) != "timeout" {
				t.Fatalf("the rival got %v", err)
			}
			if !producer.Running() || !worker.Running() {
				t.Fatal("a client has exited")
			}
			return len(worker.jids()) >= goal
		})
	}
	progress()
	for _, fail := range []func(*harness.Node){(*harness.Node).Kill, (*harness.Node).Pause, (*harness.Node).Terminate} {
		// The node in use goes first each time, so that every kind of failure hits it.
		for left := slices.Clone(c.Nodes); len(left) > 0; {
			at := max(0, slices.Index(left, c.Behind(proxy)))
			n := left[at]
			left = slices.Delete(left, at, at+1)
			fail(n)
			progress()
			if n.Running() {
				n.Resume()
			} else {
				n.Start()
			}
			n.WaitReady()
			progress()
		}
	}

	producer.Signal(syscall.SIGTERM)
	if code := producer.Wait(); code != 0 {
		t.Fatalf("the producer exited with %d", code)
	}
	pushed, admin := producer.jids(), wire.Faktory(t, proxy.Faktory(), wire.Secret(password))
	harness.WaitFor(t, "every job to be acknowledged, and none to be busy", func() bool {
		info, err := admin.Info()
		return err == nil && info.Enqueued == 0 && info.Tasks["Busy"].Size == 0
	})
	worked := worker.jids()
	slices.Sort(pushed)
	slices.Sort(worked)
	if !slices.Equal(pushed, worked) {
		t.Errorf("%d jobs were pushed, and %d runs made", len(pushed), len(worked))
	}
	if complaints := read(t, worker.stderr) + read(t, producer.stderr); complaints != "" {
		t.Errorf("the clients said:\n%s", complaints)
	}
	t.Logf("%d jobs ran once each", len(worked))
}
