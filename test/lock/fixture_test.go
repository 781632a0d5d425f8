package lock

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
)

// fixture is one lock, named after its test, and a directory for the commands that hold it.
type fixture struct {
	t    *testing.T
	node *harness.Node
	key  string
	dir  string
}

// each runs the cases side by side on one node.
func each(t *testing.T, cases map[string]func(fixture)) {
	t.Parallel()
	node := harness.Start(t, 1).Nodes[0]
	for name, run := range cases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run(newFixture(t, node))
		})
	}
}

func newFixture(t *testing.T, node *harness.Node) fixture {
	return fixture{t, node, strings.NewReplacer(",", "", "'", "").Replace(filepath.Base(t.Name())), t.TempDir()}
}

// script saves a script, in which `await FILE` waits for a file. It gives up when the test's directory has gone.
func (f fixture) script(text string) {
	const await = `await() { until [ -e "$1" ]; do [ -e job ] || exit; sleep 0.05; done; }` + "\n"
	must.Succeed(f.t, os.WriteFile(filepath.Join(f.dir, "job"), []byte(await+text), 0o600))
}

func (f fixture) command(flags ...string) *exec.Cmd {
	cmd := harness.Command(f.t, append(append([]string{"lock", f.key}, flags...), "--", "sh", "job")...)
	cmd.Dir, cmd.Env = f.dir, append(cmd.Env, "TRIVET_ADDR="+f.node.HTTP())
	return cmd
}

func (f fixture) touch(name string) {
	must.Succeed(f.t, os.WriteFile(filepath.Join(f.dir, name), nil, 0o600))
}

func (f fixture) read(name string) string {
	text, _ := os.ReadFile(filepath.Join(f.dir, name)) // one that is missing counts as empty
	return string(text)
}

// line waits for a file to hold a whole line, and returns its text.
func (f fixture) line(name string) string {
	f.t.Helper()
	harness.WaitFor(f.t, "a line in "+name, func() bool { return strings.HasSuffix(f.read(name), "\n") })
	return strings.TrimSpace(f.read(name))
}

func (f fixture) pid(name string) int {
	f.t.Helper()
	pid, err := strconv.Atoi(f.line(name))
	must.Succeed(f.t, err)
	return pid
}

// state returns a process's state as ps shows it, or "" once it has ended.
func state(pid int) string {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	if len(fields) == 0 || fields[0] == "Z" {
		return ""
	}
	return fields[0]
}

func (f fixture) awaitState(pid int, want string) {
	f.t.Helper()
	harness.WaitFor(f.t, fmt.Sprintf("process %d to be in state %q", pid, want), func() bool { return state(pid) == want })
}

// try returns the exit code of another `trivet lock` that waits for so long.
func (f fixture) try(wait string) int {
	return harness.CLI(f.t, "lock", f.key, "--addr", f.node.HTTP(), "--wait", wait, "--", "true").Code
}

func (f fixture) requireHeld(wait string) {
	f.t.Helper()
	if code := f.try(wait); code != 75 {
		f.t.Fatalf("another holder exited with %d, so the lock was not held for %s", code, wait)
	}
}

// requireReleased is for holders with a lease that outlasts the wait.
func (f fixture) requireReleased() {
	f.t.Helper()
	if code := f.try("20s"); code != 0 {
		f.t.Fatalf("another holder exited with %d", code)
	}
}

func (f fixture) awaitWaiters(count int) {
	f.t.Helper()
	harness.WaitFor(f.t, fmt.Sprint(count, " waiters"), func() bool {
		reply, _ := f.node.Get("/v1/locks/" + f.key)
		return strings.Contains(reply, fmt.Sprintf(`"waiter_count":%d`, count))
	})
}

func (f fixture) requireExit(p *harness.Process, want int) {
	f.t.Helper()
	if code := p.Wait(); code != want {
		f.t.Fatalf("exit code %d, want %d", code, want)
	}
}
