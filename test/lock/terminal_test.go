package lock

import (
	"io"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"

	"trivet/test/harness"
	"trivet/test/must"
)

const (
	ctrlC = "\x03"
	ctrlZ = "\x1a"
)

// terminal is an interactive bash on a pseudo-terminal, in which $LOCK stands for `trivet lock KEY`.
type terminal struct {
	fixture
	keyboard *os.File
}

func (f fixture) terminal() terminal {
	shell := exec.Command(harness.NeedProgram(f.t, "bash"), "--norc", "--noprofile", "--noediting", "-i")
	shell.Dir = f.dir
	shell.Env = slices.Concat(f.command().Env, []string{"HISTFILE=", "LOCK=" + harness.Binary(f.t) + " lock " + f.key})
	// Under nohup or in the background these are ignored, which the shell would inherit. A handler is not inherited.
	for _, sig := range []os.Signal{syscall.SIGHUP, syscall.SIGINT} {
		if signal.Ignored(sig) {
			signal.Notify(make(chan os.Signal, 1), sig)
		}
	}
	keyboard, err := pty.Start(shell)
	must.Succeed(f.t, err)
	screen := make(chan string, 1)
	go func() {
		var text strings.Builder
		_, _ = io.Copy(&text, keyboard) // ends with EIO
		screen <- text.String()
	}()
	f.t.Cleanup(func() {
		_ = shell.Process.Signal(syscall.SIGHUP) // which it passes to its jobs
		_ = shell.Wait()
		_ = keyboard.Close()
		if f.t.Failed() {
			select {
			case text := <-screen:
				f.t.Log(text)
			case <-time.After(harness.Timeout):
				f.t.Log("a process still has the terminal open")
			}
		}
	})
	return terminal{f, keyboard}
}

func (t terminal) press(keys string) {
	_, err := t.keyboard.WriteString(keys)
	must.Succeed(t.t, err)
}

// requireStatus has the shell report the exit status of its last job.
func (t terminal) requireStatus(want string) {
	t.t.Helper()
	t.press("echo $? >status\n")
	if got := t.line("status"); got != want {
		t.t.Fatalf("exit status %s, want %s", got, want)
	}
}

func TestOnATerminal(t *testing.T) {
	each(t, map[string]func(fixture){
		"Ctrl-Z stops the command and keeps the lock": func(f fixture) {
			f.script(`echo $$ >pid; read answer; exit 7`)
			term := f.terminal()
			term.press("$LOCK --lease 4s -- sh job\n")
			pid := f.pid("pid")
			term.press(ctrlZ)
			f.awaitState(pid, "T")
			f.requireHeld("5s")
			term.press("fg\n")
			f.awaitState(pid, "S")
			term.press("go on\n")
			f.awaitState(pid, "")
			term.requireStatus("7")
		},
		"a suspended command whose lock is revoked never runs again": func(f fixture) {
			f.script(`echo $$ >pid; read answer`)
			term := f.terminal()
			term.press("$LOCK --lease 3s -- sh job\n")
			pid := f.pid("pid")
			term.press(ctrlZ)
			f.awaitState(pid, "T")
			_, _, err := f.node.Request("POST", "/v1/locks/"+f.key+"/revoke", "")
			must.Succeed(f.t, err)
			f.awaitState(pid, "")
			term.press("fg\n")
			term.requireStatus("76")
		},
		"a prompt is answered, in a pipeline too": func(f fixture) {
			f.script(`echo $$ >pid; read answer; echo "$answer"`)
			term := f.terminal()
			term.press("$LOCK -- sh job | { read first; read second </dev/tty; echo $first $second >answers; }\n")
			f.pid("pid")
			term.press("one\ntwo\n")
			if got := f.line("answers"); got != "one two" {
				f.t.Errorf("got %q", got)
			}
		},
		"a prompt in the background waits for fg": func(f fixture) {
			f.script(`echo $$ >pid; read answer; echo "$answer" >answer`)
			term := f.terminal()
			term.press("$LOCK -- sh job &\n")
			f.awaitState(f.pid("pid"), "T")
			term.press("until jobs | grep -q Stopped; do sleep 0.05; done; fg\nyes\n")
			if got := f.line("answer"); got != "yes" {
				f.t.Errorf("got %q", got)
			}
		},
		"Ctrl-C ends a prompt and the loop around it": func(f fixture) {
			f.script(`echo $$ >>pid; read answer`)
			term := f.terminal()
			term.press("bash -c 'for i in 1 2; do $LOCK -- sh job; done'\n")
			f.pid("pid")
			f.requireHeld("0")
			term.press(ctrlC)
			f.requireReleased()
			term.requireStatus("130")
			f.pid("pid") // there is still only one
		},
		"each signal arrives once": func(f fixture) {
			f.script(`trap 'echo int >>got' INT; trap 'echo usr1 >>got' USR1; trap 'echo term >>got; exit 9' TERM
				echo $$ >pid; while [ -e job ]; do sleep 0.05; done`)
			term := f.terminal()
			term.press("sh -c 'echo $$ >front; exec $LOCK -- sh job'\n")
			f.pid("pid")
			f.requireHeld("0")
			term.press(ctrlC)
			f.line("got")
			must.Succeed(f.t, syscall.Kill(f.pid("front"), syscall.SIGUSR1))
			harness.WaitFor(f.t, "SIGUSR1", func() bool { return strings.Contains(f.read("got"), "usr1") })
			must.Succeed(f.t, syscall.Kill(f.pid("front"), syscall.SIGTERM))
			term.requireStatus("9")
			if got := f.read("got"); got != "int\nusr1\nterm\n" {
				f.t.Errorf("got %q", got)
			}
		},
		"a hang-up ends the command": func(f fixture) {
			f.script(`echo $$ >pid; await never`)
			term := f.terminal()
			term.press("echo $$ >shell; $LOCK -- sh job\n")
			pid := f.pid("pid")
			must.Succeed(f.t, syscall.Kill(f.pid("shell"), syscall.SIGHUP))
			f.awaitState(pid, "")
			f.requireReleased()
		},
		"a waiter that was suspended through its turn waits again": func(f fixture) {
			f.script(`echo $$ >>pid; await go`)
			holder := harness.Spawn(f.t, f.command())
			f.pid("pid")
			term := f.terminal()
			term.press("sh -c 'echo $$ >front; exec $LOCK --lease 2s -- true'\n")
			f.awaitWaiters(1)
			term.press(ctrlZ)
			f.awaitState(f.pid("front"), "T")
			f.touch("go")
			f.requireExit(holder, 0)
			f.requireReleased()
			term.press("fg\n")
			term.requireStatus("0")
		},
	})
}
