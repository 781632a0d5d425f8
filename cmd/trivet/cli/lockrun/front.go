package lockrun

import (
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Front starts the keeper, and returns the code to exit with. The keeper is this program again,
// with the arguments that keeperArgs returns for the descriptor that it must give to [Keep].
// It prints its own errors.
func Front(keeperArgs func(linkFD int) []string) (int, error) {
	signals := catchSignals()
	adoptOrphans()
	keeper, link, err := startKeeper(keeperArgs)
	if err != nil {
		return 0, fmt.Errorf("%w: %w", ErrCannotRun, err)
	}
	var f front
	for {
		select {
		case received := <-signals:
			sig := received.(syscall.Signal)
			if !f.started && asksToStop(sig) {
				return dieOf(sig), nil // the keeper then withdraws its request
			}
			f.forward(link, sig)
		case m, open := <-link.received:
			switch {
			case !open:
				return f.mirror(keeper)
			case m.kind == exitNow:
				return f.finish(int(m.value)), nil
			case m.kind == commandStarting:
				f.started = true
			case m.kind == commandInGroup:
				f.witness = startWitness()
			}
		}
	}
}

type front struct {
	started     bool
	witness     *witness // nil unless the command is in this process's group
	interrupted bool     // by Ctrl-C
}

func startKeeper(args func(linkFD int) []string) (*exec.Cmd, *link, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, nil, err
	}
	// The keeper inherits its end under the same number. ExtraFiles would take descriptor 3, which may be meant for the command.
	ends, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		return nil, nil, err
	}
	syscall.CloseOnExec(ends[0])
	defer func() { _ = syscall.Close(ends[1]) }()
	keeper := exec.Command(self, args(ends[1])...)
	keeper.Stdin, keeper.Stdout, keeper.Stderr = os.Stdin, os.Stdout, os.Stderr
	return keeper, newLink(ends[0]), keeper.Start()
}

func (f *front) forward(link *link, sig syscall.Signal) {
	kind := signalForFront
	if f.witness != nil {
		if f.witness.wasSignalled() {
			kind, f.interrupted = signalForGroup, f.interrupted || sig == syscall.SIGINT
		}
		f.witness = startWitness()
	}
	link.send(kind, byte(sig))
}

// mirror returns the exit code of a keeper that has ended.
func (f *front) mirror(keeper *exec.Cmd) (int, error) {
	_ = keeper.Wait() // ProcessState tells the same
	status := keeper.ProcessState.Sys().(syscall.WaitStatus)
	switch {
	case !status.Signaled():
		return f.finish(status.ExitStatus()), nil
	case !f.started && asksToStop(status.Signal()):
		return dieOf(status.Signal()), nil // a Ctrl-C came before the keeper could catch it
	}
	new(tree).kill()
	return 0, fmt.Errorf("%w: the process that renewed it got %q; the command was stopped", ErrLost, status.Signal())
}

// finish lets a shell see that Ctrl-C ended the command. Given a mere exit code, it would go on with its script or loop.
func (f *front) finish(code int) int {
	if f.witness != nil && f.witness.wasSignalled() {
		f.interrupted = true // the command has ended before the signal was handled here
	}
	if session, _ := unix.Getsid(0); f.interrupted && code == signalledExit+int(syscall.SIGINT) && session != os.Getpid() {
		return dieOf(syscall.SIGINT)
	}
	return code
}

// dieOf ends this process by a signal. It returns the matching exit code if that cannot be done.
func dieOf(sig syscall.Signal) int {
	if sig != syscall.SIGQUIT { // at which Go would print its stacks
		signal.Reset(sig)
		_ = syscall.Kill(os.Getpid(), sig)
		time.Sleep(time.Second) // another thread takes the signal
	}
	return signalledExit + int(sig)
}
