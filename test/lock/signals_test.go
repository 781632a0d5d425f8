package lock

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
)

// stubborn is a command whose grandchildren ignore SIGTERM, one of them in a session of its own.
const stubborn = `echo $PPID >keeper; trap '' TERM; (sleep 60 & echo $! >orphan); setsid sleep 60 & echo $! >other; await never`

func TestUnderSignals(t *testing.T) {
	each(t, map[string]func(fixture){
		"the lock outlasts the clean-up of children": func(f fixture) {
			f.script(`(trap 'echo >cleaning; await go; exit' TERM; echo >ready; await never) & wait`)
			holder := harness.Spawn(f.t, f.command())
			f.line("ready")
			holder.Signal(syscall.SIGTERM)
			f.line("cleaning")
			f.requireHeld("1s")
			if !holder.Running() {
				f.t.Error("it has exited before the children")
			}
			f.touch("go")
			f.requireExit(holder, 128+int(syscall.SIGTERM))
			if code := f.try("0"); code != 0 {
				f.t.Errorf("the next holder exited with %d", code)
			}
		},
		"on request a background child keeps the lock, but not the caller": func(f fixture) {
			f.script(`await go >/dev/null 2>&1 & exit 5`)
			f.requireExit(harness.Spawn(f.t, f.command("--wait-background")), 5)
			f.requireHeld("1s")
			f.touch("go")
			f.requireReleased()
		},
		"by default it does not": func(f fixture) {
			f.script(`await never &`)
			f.requireExit(harness.Spawn(f.t, f.command()), 0)
			f.requireReleased()
		},
		"nor does a daemon": func(f fixture) {
			f.script(`setsid sh -c 'echo $$ >pid; while [ -e job ]; do sleep 0.05; done' & await pid`)
			f.requireExit(harness.Spawn(f.t, f.command("--wait-background")), 0)
			f.requireReleased()
			if state(f.pid("pid")) == "" {
				f.t.Error("the daemon was killed")
			}
		},
		"SIGSTOP loses no lease": func(f fixture) {
			f.script(`echo >ready; await go`)
			holder := harness.Spawn(f.t, f.command("--lease", "4s"))
			f.line("ready")
			f.requireHeld("0")
			must.Succeed(f.t, syscall.Kill(-holder.PID(), syscall.SIGSTOP))
			f.requireHeld("5s")
			must.Succeed(f.t, syscall.Kill(-holder.PID(), syscall.SIGCONT))
			f.touch("go")
			f.requireExit(holder, 0)
		},
		"SIGKILL leaves no process": func(f fixture) {
			f.script(stubborn)
			holder := harness.Spawn(f.t, f.command())
			f.pid("other")
			f.requireHeld("0")
			holder.Kill()
			f.requireReleased()
			f.requireAllEnded()
		},
		"nor does SIGKILL for the keeper": func(f fixture) {
			f.script(`echo $PPID >keeper; (sleep 60 & echo $! >orphan); sleep 60 & echo $! >other; wait`)
			holder := harness.Spawn(f.t, f.command())
			f.pid("other")
			must.Succeed(f.t, syscall.Kill(f.pid("keeper"), syscall.SIGKILL))
			f.requireExit(holder, 76)
			f.requireAllEnded()
		},
		"nor does a lost lease": func(f fixture) {
			f.script(stubborn)
			holder := harness.Spawn(f.t, f.command("--lease", "3s", "--foreground"))
			f.pid("other")
			_, _, err := f.node.Request("POST", "/v1/locks/"+f.key+"/revoke", "")
			must.Succeed(f.t, err)
			f.requireExit(holder, 76)
			f.requireAllEnded()
		},
		"a waiter that is ended leaves the queue": func(f fixture) {
			f.script(`echo >ready; await never`)
			harness.Spawn(f.t, f.command())
			f.line("ready")
			waiter := harness.Spawn(f.t, f.command())
			f.awaitWaiters(1)
			waiter.Signal(syscall.SIGTERM)
			f.requireExit(waiter, -1)
			f.awaitWaiters(0)
		},
		"the command inherits descriptors and nohup": func(f fixture) {
			must.Succeed(f.t, os.WriteFile(filepath.Join(f.dir, "bare"), []byte("kill -HUP $$; echo alive >&3\n"), 0o700))
			cmd := exec.Command("sh", "-c", `trap '' HUP; "$0" lock `+f.key+` -- ./bare 3>out`, harness.Binary(f.t))
			cmd.Dir, cmd.Env = f.dir, f.command().Env
			if got := harness.Run(f.t, cmd); got.Code != 0 || f.read("out") != "alive\n" {
				f.t.Errorf("got %+v", got)
			}
		},
	})
}

func (f fixture) requireAllEnded() {
	f.t.Helper()
	for _, name := range []string{"orphan", "other"} {
		if got := state(f.pid(name)); got != "" {
			f.t.Errorf("the %s is in state %s", name, got)
		}
	}
}
