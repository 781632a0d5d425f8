package harness

import (
	"bytes"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// A Process is a child that ends no later than its test.
type Process struct {
	t    testing.TB
	cmd  *exec.Cmd
	done chan struct{}
}

// Spawn starts cmd, which may be any program, in a process group of its own. The group is killed
// when the test ends.
func Spawn(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := spawn(t, cmd)
	t.Cleanup(p.Kill)
	return p
}

func spawn(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Setpgid = true
	dieWithParent(cmd.SysProcAttr)
	cmd.WaitDelay = time.Second // a grandchild may hold the output pipe open

	p := &Process{t: t, cmd: cmd, done: make(chan struct{})}
	started := make(chan error)
	go func() {
		// The parent-death signal is tied to the thread that forked, so that thread must live on.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		started <- err
		if err == nil {
			_ = cmd.Wait() // the outcome is in cmd.ProcessState
			close(p.done)
		}
	}()
	if err := <-started; err != nil {
		t.Fatalf("start %s: %v", cmd.Path, err)
	}
	return p
}

// PID returns the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Running reports whether the process has yet to exit.
func (p *Process) Running() bool {
	select {
	case <-p.done:
		return false
	default:
		return true
	}
}

// Signal sends a signal to the process alone.
func (p *Process) Signal(signal syscall.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(signal); err != nil {
		p.t.Fatalf("signal %q to %s: %v", signal, p.cmd.Path, err)
	}
}

// Kill sends SIGKILL to the process's group, unless the process has exited, and waits for its end.
func (p *Process) Kill() {
	if p.Running() {
		_ = syscall.Kill(-p.PID(), syscall.SIGKILL) // it may have exited just now
		<-p.done
	}
}

// Wait waits for the process to exit and returns its exit code, or -1 if a signal ended it.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(2 * Timeout):
		p.t.Fatalf("%s has not exited after %v", p.cmd, 2*Timeout)
	}
	return p.cmd.ProcessState.ExitCode()
}

// A Result is what a finished command left behind.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// Command prepares a run of the binary under test, in an environment without trivet's settings.
func Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.Command(Binary(t), args...)
	cmd.Env = environment()
	return cmd
}

// Run runs cmd to its end, whatever its exit code.
func Run(t testing.TB, cmd *exec.Cmd) Result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	code := Spawn(t, cmd).Wait()
	if report := crashReport(stderr.String()); report != "" {
		t.Errorf("%s crashed:\n%s", cmd, report)
	}
	return Result{Stdout: stdout.String(), Stderr: stderr.String(), Code: code}
}

// CLI runs `trivet args...`, whatever its exit code.
func CLI(t testing.TB, args ...string) Result {
	t.Helper()
	return Run(t, Command(t, args...))
}

// MustCLI runs `trivet args...`, requires success and returns the standard output.
func MustCLI(t testing.TB, args ...string) string {
	t.Helper()
	result := CLI(t, args...)
	if result.Code != 0 {
		t.Fatalf("trivet %s: exit code %d\n%s%s", strings.Join(args, " "), result.Code, result.Stdout, result.Stderr)
	}
	return result.Stdout
}

// environment keeps the developer's own settings away from the processes under test.
func environment() []string {
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(entry, "TRIVET_") || strings.HasPrefix(entry, "FAKTORY_") || strings.HasPrefix(entry, "DFLOCKD_")
	})
	return append(env, "GORACE=atexit_sleep_ms=0")
}
