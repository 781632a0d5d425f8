// Package lockrun runs a command under a lock.
//
// A lease is counted from the moment that the request for it was sent, on this
// machine's clock, so it ends here no later than in the cluster. The command is
// killed by then, whatever the nodes do or fail to answer.
package lockrun

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strconv"
	"syscall"
	"time"

	"trivet/cmd/trivet/cli/apiclient"
)

// signalledExit is what shells add to the signal that ended a command.
const signalledExit = 128

var (
	// ErrBusy means that others held the lock for all of the wait.
	ErrBusy = errors.New("the lock is held")
	// ErrLost means that the command may not have had the lock throughout.
	ErrLost = errors.New("the lease was lost")
	// ErrCannotRun means that the command did not start.
	ErrCannotRun = errors.New("cannot run the command")
)

// Config says what to run, and under which lock.
type Config struct {
	Nodes apiclient.Config
	Key   string
	Limit int64
	Lease time.Duration
	Wait  *time.Duration // nil for ever

	Command []string
	// Foreground keeps the command in this process's group, where it may use the terminal.
	Foreground bool
	Warn       func(error)
}

// Run returns the command's exit code.
func Run(ctx context.Context, cfg Config) (int, error) {
	held, err := acquire(ctx, cfg)
	if err != nil {
		return 0, err
	}
	// Until here a signal ends the process, and the node withdraws its request.
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT)
	defer signal.Stop(signals)

	code, err := supervise(ctx, cfg, held, signals)
	if errors.Is(err, ErrLost) {
		return 0, err
	}
	switch releaseErr := held.release(ctx); {
	case errors.Is(releaseErr, ErrLost) && err == nil:
		return 0, fmt.Errorf("%w; the command exited with %d", releaseErr, code)
	case releaseErr != nil:
		cfg.Warn(fmt.Errorf("the lock stays until its lease ends: %w", releaseErr))
	}
	return code, err
}

func supervise(ctx context.Context, cfg Config, held *lease, signals <-chan os.Signal) (int, error) {
	cmd := exec.Command(cfg.Command[0], cfg.Command[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.Env = append(os.Environ(), "TRIVET_FENCE="+strconv.FormatUint(held.grant.Fence, 10), "TRIVET_LOCK_KEY="+cfg.Key)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: !cfg.Foreground}
	dieWithParent(cmd.SysProcAttr)
	runtime.LockOSThread() // the kernel takes the thread that forked for the parent
	defer runtime.UnlockOSThread()
	if err := cmd.Start(); err != nil {
		return 0, fmt.Errorf("%w: %w", ErrCannotRun, err)
	}
	send := func(sig syscall.Signal) { // fails only if none is left to receive it
		if cfg.Foreground {
			_ = cmd.Process.Signal(sig)
		} else {
			_ = syscall.Kill(-cmd.Process.Pid, sig)
		}
	}
	running, exited := context.WithCancel(ctx)
	defer exited()
	go func() {
		_ = cmd.Wait() // ProcessState tells the same
		exited()
	}()
	kept := make(chan error, 1)
	go func() { kept <- held.keep(running) }()

	for {
		select {
		case received := <-signals:
			// In the foreground, the terminal has sent its own signals to the command already.
			if sig := received.(syscall.Signal); !cfg.Foreground || sig == syscall.SIGTERM || sig == syscall.SIGHUP {
				send(sig)
			}
		case err := <-kept:
			if err == nil {
				return exitCode(cmd.ProcessState), nil
			}
			send(syscall.SIGTERM)
			select {
			case <-running.Done():
			case <-time.After(min(held.stopTime(), time.Until(held.ends)-killMargin)):
			}
			send(syscall.SIGKILL)
			<-running.Done()
			return 0, fmt.Errorf("%w; the command was stopped", err)
		}
	}
}

func exitCode(state *os.ProcessState) int {
	if status, ok := state.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return signalledExit + int(status.Signal())
	}
	return state.ExitCode()
}
