package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"time"

	"trivet/cmd/trivet/cli/apiclient"
	"trivet/cmd/trivet/cli/lockrun"
	"trivet/cmd/trivet/exit"
)

// The exit codes of `trivet lock` lie where few commands put their own.
const (
	exitLockBusy      = 75
	exitLeaseLost     = 76
	exitCannotRun     = 126
	exitNoSuchCommand = 127
)

type lockCmd struct {
	Key        string         `arg:"" help:"The lock's key."`
	Command    []string       `arg:"" sep:"none" help:"The command and its arguments, after --."`
	Lease      time.Duration  `env:"-" default:"30s" help:"How long the lock outlasts a holder that has vanished. At least 1s."`
	Wait       *time.Duration `env:"-" placeholder:"DURATION" help:"Give up if the lock is not had in this time; 0 tries once. The default is to wait for ever."`
	Limit      int64          `env:"-" default:"1" help:"How many may hold the key at once."`
	Foreground bool           `env:"-" help:"Keep the command in this process group, as it always is under a terminal."`

	WaitBackground bool `env:"-" help:"Hold the lock until what the command leaves in the background has ended too, as flock does."`
	KeeperLink     int  `env:"-" hidden:"" default:"-1" help:"Be the keeper of the process at the other end of this descriptor."`
	remote
}

// Help is kong's hook for the long description.
func (*lockCmd) Help() string {
	return `The command gets the fence in TRIVET_FENCE and the key in TRIVET_LOCK_KEY. The lock is held while the command is suspended too, and after a signal until its children have ended. If the lease cannot be renewed, it gets SIGTERM, and SIGKILL before the lease ends.

Exit codes: the command's own, or 128 and the signal that ended it; 75 the lock was not had in time; 76 the lease was lost; 126 or 127 the command could not be run.`
}

func (c *lockCmd) Run() error {
	code, err := c.run()
	switch {
	case errors.Is(err, lockrun.ErrBusy):
		return exit.With(exitLockBusy, err)
	case errors.Is(err, lockrun.ErrLost):
		return exit.With(exitLeaseLost, err)
	case errors.Is(err, lockrun.ErrCannotRun):
		return exit.With(exitCannotRun, err)
	case err == nil:
		os.Exit(code) // the command, or the keeper, has printed its own errors
	}
	return err
}

// run is called in two processes; see package lockrun. Only the keeper reads the files that the flags name, which may be pipes.
func (c *lockCmd) run() (int, error) {
	if c.KeeperLink < 0 {
		return lockrun.Front(func(fd int) []string {
			return append([]string{"lock", fmt.Sprint("--keeper-link=", fd)}, os.Args[2:]...)
		})
	}
	switch {
	case c.Lease < time.Second:
		return 0, exit.Usagef("--lease must be at least 1s")
	case c.Wait != nil && *c.Wait < 0:
		return 0, exit.Usagef("--wait cannot be negative")
	}
	nodes, err := c.clientConfig()
	if err != nil {
		return 0, exit.With(exit.Usage, err)
	}
	if _, err := apiclient.New(nodes); err != nil {
		return 0, exit.Usagef("--addr: %w", err)
	}
	if _, err := exec.LookPath(c.Command[0]); errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		return 0, exit.With(exitNoSuchCommand, err)
	}
	return lockrun.Keep(c.KeeperLink, lockrun.Config{
		Nodes: nodes, Key: c.Key, Limit: c.Limit, Lease: c.Lease, Wait: c.Wait,
		Command: c.Command, Foreground: c.Foreground, WaitBackground: c.WaitBackground,
		Warn: func(err error) { fmt.Fprintln(os.Stderr, "trivet:", err) },
	})
}
