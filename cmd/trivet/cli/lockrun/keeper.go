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

	"golang.org/x/sys/unix"

	"trivet/cmd/trivet/cli/apiclient"
)

const (
	// backgroundWait is how long the front waits for what a command has left in the background.
	backgroundWait = 200 * time.Millisecond
	// interruptedWait is the same after Ctrl-C, which a shell's background children ignore.
	interruptedWait = 2 * time.Second
	// backgroundPoll finds the changes that send no SIGCHLD, such as a process becoming a daemon.
	backgroundPoll = 500 * time.Millisecond
)

var (
	// ErrBusy means that others held the lock for all of the wait.
	ErrBusy = errors.New("the lock is held")
	// ErrLost means that the command may not have had the lock throughout.
	ErrLost = errors.New("the lease was lost")
	// ErrCannotRun means that the command did not start.
	ErrCannotRun = errors.New("cannot run the command")

	errStayedBehind = errors.New("the command has left processes in the background, and the lock is held until they end")
)

// Config says what to run, and under which lock.
type Config struct {
	Nodes apiclient.Config
	Key   string
	Limit int64
	Lease time.Duration
	Wait  *time.Duration // nil for ever

	Command []string
	// Foreground keeps the command in the front's process group even where there is no terminal.
	Foreground bool
	// WaitBackground holds the lock for the command's children even if no signal has ended it.
	WaitBackground bool
	Warn           func(error)
}

// keeper is the process that holds the lock.
type keeper struct {
	cfg     Config
	link    *link
	signals chan message // from the front
	held    *lease
	tree    tree

	stopSignal syscall.Signal // the last one with which the command was told to stop, or 0
	detached   bool           // the front has been told to exit
}

// Keep is the keeper's side of [Front]. It returns the command's exit code.
func Keep(linkFD int, cfg Config) (int, error) {
	syscall.CloseOnExec(linkFD)
	catchSignals()                                          // and leave them unread: the front decides
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE) // a warning that nobody reads must not end the keeper
	k := &keeper{cfg: cfg, link: newLink(linkFD), signals: make(chan message, 8)}
	frontAlive, frontGone := context.WithCancel(context.Background())
	go func() {
		defer frontGone()
		for m := range k.link.received {
			select {
			case k.signals <- m:
			default: // signals merge in the kernel too
			}
		}
	}()

	var err error
	k.held, err = acquire(frontAlive, cfg)
	if frontAlive.Err() != nil && err != nil {
		return 0, nil // nobody is left to tell
	}
	if err != nil {
		return 0, err
	}
	code, err := k.supervise(frontAlive)
	if errors.Is(err, ErrLost) {
		return 0, err
	}
	switch releaseErr := k.held.release(context.Background()); {
	case errors.Is(releaseErr, ErrLost) && err == nil:
		return 0, fmt.Errorf("%w; the command exited with %d", releaseErr, code)
	case releaseErr != nil:
		cfg.Warn(fmt.Errorf("the lock stays until its lease ends: %w", releaseErr))
	}
	return code, err
}

// supervise runs the command and renews the lease, until the lock may be released.
func (k *keeper) supervise(frontAlive context.Context) (int, error) {
	if frontAlive.Err() != nil {
		return 0, nil
	}
	children := make(chan os.Signal, 1)
	signal.Notify(children, syscall.SIGCHLD)
	runtime.LockOSThread() // see dieWithParent
	defer runtime.UnlockOSThread()
	if err := k.start(); err != nil {
		return 0, fmt.Errorf("%w: %w", ErrCannotRun, err)
	}

	renewing, stopRenewing := context.WithCancel(context.Background())
	defer stopRenewing()
	renewalEnded := make(chan error, 1)
	go func() { renewalEnded <- k.held.keep(renewing) }()

	var (
		frontGone  = frontAlive.Done()
		poll       <-chan time.Time
		waitedLong <-chan time.Time
	)
	for !k.over() {
		if k.tree.exited && poll == nil {
			poll, waitedLong = time.Tick(backgroundPoll), time.After(backgroundWait)
		}
		select {
		case <-children:
		case <-poll:
		case m := <-k.signals:
			k.pass(m)
		case <-waitedLong:
			waitedLong = k.considerDetaching()
		case <-frontGone:
			frontGone = nil
			if !k.detached {
				k.tree.kill()
			}
		case err := <-renewalEnded:
			k.tree.stop(time.Now().Add(min(k.held.stopTime(), time.Until(k.held.ends)-killMargin)))
			return 0, fmt.Errorf("%w; the command was stopped", err)
		}
	}
	stopRenewing()
	return k.tree.code, <-renewalEnded
}

// start runs the command, and leaves the front's session.
func (k *keeper) start() error {
	// Under a terminal the command joins the front's job, so that prompts, Ctrl-C, Ctrl-Z and pipelines work as without trivet.
	ownGroup := !k.cfg.Foreground && !hasTerminal()
	if ownGroup {
		leaveSession() // first, or a SIGSTOP for the front's group could stop the keeper and not the command
	}
	adoptOrphans()
	k.link.send(commandStarting, 0)
	cmd := k.command(ownGroup, k.cfg.Command)
	err := cmd.Start()
	if errors.Is(err, syscall.ENOEXEC) { // a script without #!, which shells run too
		cmd = k.command(ownGroup, append([]string{"/bin/sh", cmd.Path}, k.cfg.Command[1:]...))
		err = cmd.Start()
	}
	if err != nil {
		return err
	}
	session, _ := unix.Getsid(0) // cannot fail for this process
	k.tree = tree{command: cmd.Process.Pid, ownGroup: ownGroup, frontGroup: syscall.Getpgrp(), session: session}
	if !ownGroup {
		leaveSession()
		k.link.send(commandInGroup, 0)
	}
	return nil
}

// leaveSession can fail only for the leader of a process group, which the keeper is not.
func leaveSession() { _, _ = syscall.Setsid() }

func (k *keeper) command(ownGroup bool, argv []string) *exec.Cmd {
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.Env = append(os.Environ(), "TRIVET_FENCE="+strconv.FormatUint(k.held.grant.Fence, 10), "TRIVET_LOCK_KEY="+k.cfg.Key)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: ownGroup}
	dieWithParent(cmd.SysProcAttr)
	return cmd
}

func hasTerminal() bool {
	fd, err := syscall.Open("/dev/tty", syscall.O_RDONLY|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	if err == nil {
		_ = syscall.Close(fd)
	}
	return err == nil
}

// over reports whether the lock may be released.
func (k *keeper) over() bool {
	empty := k.tree.empty()
	// A signal for the front's group reaches the command at once, and the keeper only by way of the front.
	heardOfSignals := k.tree.ownGroup || time.Since(k.tree.exitedAt) >= backgroundWait
	return empty || k.tree.exited && heardOfSignals && !k.waitsForChildren()
}

func (k *keeper) waitsForChildren() bool {
	return k.cfg.WaitBackground || k.stopSignal != 0 || k.tree.code > signalledExit
}

func (k *keeper) pass(m message) {
	sig := syscall.Signal(m.value)
	k.tree.signal(sig, m.kind == signalForGroup)
	if !asksToStop(sig) {
		return
	}
	if m.kind == signalForFront {
		k.tree.signal(syscall.SIGCONT, false) // a stopped process would not act on it
	}
	if k.tree.exited && k.stopSignal != 0 {
		k.detach() // whoever asks twice is tired of waiting
	}
	k.stopSignal = sig
}

// considerDetaching lets the front exit though some of the command's processes live. After SIGTERM or
// SIGHUP it stays, since a supervisor takes its exit for the end and would cut their clean-up short.
// It returns when to consider that again.
func (k *keeper) considerDetaching() <-chan time.Time {
	switch {
	case !k.waitsForChildren() || k.stopSignal == syscall.SIGTERM || k.stopSignal == syscall.SIGHUP:
	case k.stopSignal != 0 && time.Since(k.tree.exitedAt) < interruptedWait:
		return time.After(backgroundWait)
	default:
		k.detach()
	}
	return nil
}

// detach has the front exit, and lets go of the standard streams so that a pipeline can end.
func (k *keeper) detach() {
	if k.detached {
		return
	}
	k.detached = true
	k.cfg.Warn(errStayedBehind)
	if null, err := os.OpenFile(os.DevNull, os.O_RDWR, 0); err == nil {
		for fd := range 3 {
			_ = unix.Dup2(int(null.Fd()), fd) // at worst a pipeline ends later
		}
		_ = null.Close()
	}
	k.link.send(exitNow, byte(k.tree.code))
}
