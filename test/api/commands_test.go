package api

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"trivet/test/harness"
)

func TestClientCommands(t *testing.T) {
	node := harness.Start(t, 1).Nodes[0]
	run := func(code int, text string, args ...string) {
		t.Helper()
		cmd := harness.Command(t, args...)
		cmd.Env = append(cmd.Env, "TRIVET_ADDR="+node.Host+":1,"+node.HTTP()) // nothing listens on the first
		result := harness.Run(t, cmd)
		if result.Code != code || !strings.Contains(result.Stdout+result.Stderr, text) {
			t.Errorf("%q: got %+v, want %d and %q", args, result, code, text)
		}
	}
	run(0, "j1", "jobs", "push", "Mail\x1b[2J", `[1,"a"]`, "--jid", "j1", "--at", "+1h")
	run(0, `"Mail\x1b[2J"`, "jobs", "list", "scheduled")
	run(0, "Killed 1 job.", "jobs", "kill", "scheduled", "--jid", "j1")
	run(2, "give keys", "jobs", "retry", "dead")
	run(1, "named no job", "jobs", "retry", "dead", "1_1")
	run(0, "Enqueued 1 job.", "jobs", "retry", "dead", "--all")
	run(0, `"jid": "j1"`, "jobs", "list", "--json")
	run(0, "Paused", "queues", "pause", "default")
	run(0, "paused", "queues")
	run(0, "Resumed", "queues", "resume", "default")
	run(1, "no such queue", "queues", "pause", "other")
	run(0, "Set", "rules", "set", "r/1", "a/", "direct", "--", "echo", "-n", "x,y")
	run(0, "Planned", "schedules", "set", "a/1", "2200-01-01T00:00:00Z")
	run(0, "echo -n x,y  2200-01-01T00:00:00Z", "rules", "list")
	run(0, "planned  r/1", "schedules", "list", "a/", "--status", "planned")
	run(0, "Removed", "schedules", "remove", "a/1")
	run(1, "no such schedule", "schedules", "remove", "a/1")
	run(0, "Removed", "rules", "remove", "r/1")
	run(7, "a/b fenced", "lock", "a/b", "--", "sh", "-c", `test "$TRIVET_FENCE" -gt 0 && echo "$TRIVET_LOCK_KEY fenced"; exit 7`)
	run(0, "a/b  lock", "lock", "a/b", "--wait", "0", "--", harness.Binary(t), "locks")
	run(75, "is held", "lock", "k", "--", harness.Binary(t), "lock", "k", "--wait", "50ms", "--", "true")
	run(127, "not found", "lock", "k", "--", "no-such-program")
	run(3, "unavailable", "queues", "--addr", node.Host+":1")
}

func TestLockCommandThroughFaults(t *testing.T) {
	cluster := harness.Start(t, 3)
	leader, followers := cluster.Leader(), cluster.Followers()
	c := newClient(t, followers[1])
	// hold returns once a grandchild of `trivet lock` has written its id.
	hold := func(key, lease string, via ...*harness.Node) (holder *harness.Process, stopped func() bool) {
		args, pidFile := []string{"lock", key, "--lease", lease}, filepath.Join(t.TempDir(), "pid")
		for _, node := range via {
			args = append(args, "--addr", node.HTTP())
		}
		holder = harness.Spawn(t, harness.Command(t, append(args, "--", "sh", "-c", `sleep 120 & echo $! >"$0"; wait`, pidFile)...))
		var pid []byte
		harness.WaitFor(t, "the command to start", func() bool {
			pid, _ = os.ReadFile(pidFile)
			return slices.Contains(pid, '\n')
		})
		return holder, func() bool {
			line, _ := os.ReadFile("/proc/" + strings.TrimSpace(string(pid)) + "/cmdline")
			return len(line) == 0
		}
	}
	requireExit := func(holder *harness.Process, stopped func() bool, want int) {
		t.Helper()
		if code := holder.Wait(); code != want {
			t.Errorf("exit code %d, want %d", code, want)
		}
		harness.WaitFor(t, "the command's child to end", stopped)
	}

	holder, stopped := hold("revoked", "3s", leader)
	c.ok("POST /v1/locks/revoked/revoke")
	requireExit(holder, stopped, 76)

	holder, stopped = hold("kept", "8s", leader, followers[0])
	c.grant("yardstick", `{"lease_ms":8000}`)
	leader.Kill()
	c.await("/v1/locks", `"total":1`)
	c.requireColumn("/v1/locks", "key", "kept")
	holder.Signal(syscall.SIGTERM)
	requireExit(holder, stopped, 128+int(syscall.SIGTERM))
	c.call(404, "GET /v1/locks/kept")

	holder, stopped = hold("stranded", "3s", followers[0])
	followers[0].Pause()
	requireExit(holder, stopped, 76)
	c.ok("GET /v1/overview", `"holders":1`) // without a quorum
}

func TestAStoppingNodeSendsWaitersElsewhere(t *testing.T) {
	node := harness.Start(t, 1).Nodes[0]
	c := newClient(t, node)
	c.grant("k", "")
	answered := make(chan int, 1)
	go func() {
		code, _, _ := node.Request("POST", "/v1/locks/k/acquire", `{"wait_ms":60000}`)
		answered <- code
	}()
	c.await("/v1/locks/k", `"waiter_count":1`)
	node.Terminate()
	if code := <-answered; code != 503 {
		t.Errorf("the waiter got %d", code)
	}
}
