// Command trivet runs a node of a replicated job queue, lock service and
// scheduler, and is the operator's tool for it.
//
// This package only declares settings and connects the others. Every failure
// ends in one line on standard error and one of the exit codes below.
package main

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/alecthomas/kong"

	"trivet/cmd/trivet/apiclient"
	"trivet/cmd/trivet/settings"
)

const (
	exitFailed      = 1
	exitUsage       = 2
	exitUnavailable = 3 // no node answered, or the cluster has no leader
)

const description = `A job queue, locks and a scheduler on one Raft cluster.

Exit codes: 0 done, 1 failed, 2 wrong usage or settings, 3 no node or no leader answered.`

// commandLine lists the commands. Each has a Run method.
type commandLine struct {
	Serve     serveCmd     `cmd:"" help:"Run a node."`
	Dev       devCmd       `cmd:"" help:"Run a cluster on this machine until Ctrl-C."`
	Status    statusCmd    `cmd:"" help:"Show one node's view of the cluster."`
	Jobs      jobsCmd      `cmd:"" help:"Push, list, retry and delete jobs."`
	Queues    queuesCmd    `cmd:"" help:"List, pause and resume queues."`
	Throttles throttlesCmd `cmd:"" help:"Set, list and remove the throttles of queues."`
	Lock      lockCmd      `cmd:"" help:"Hold a lock while a command runs."`
	Locks     locksCmd     `cmd:"" help:"List locks."`
	Schedules schedulesCmd `cmd:"" help:"Set, list and remove schedules."`
	Rules     rulesCmd     `cmd:"" help:"Set, list and remove the rules that run schedules."`
	Members   membersCmd   `cmd:"" help:"List and change the cluster's members."`
	Cron      cronCmd      `cmd:"" help:"List and change recurring schedules."`
	Apply     applyCmd     `cmd:"" help:"Set cron entries and throttles from files."`
	Verify    verifyCmd    `cmd:"" set:"timeout=3m" help:"Check that all replicas hold the same state."`
	Backup    backupCmd    `cmd:"" help:"Save a running cluster's state to a file."`
	Restore   restoreCmd   `cmd:"" help:"Make a new cluster from a backup, in an empty data directory."`
	Recover   recoverCmd   `cmd:"" help:"Make a new cluster from one surviving node. This may lose writes."`
	Import    importCmd    `cmd:"" help:"Copy the data of a Faktory or a ztick into a running cluster."`
	Bench     benchCmd     `cmd:"" help:"Measure any server of these protocols under load."`
	Config    configCmd    `cmd:"" help:"Work with settings."`
	Version   versionCmd   `cmd:"" help:"Print the version and the commit."`
}

// exitError is an error with an exit code of its own.
type exitError struct {
	error
	code int
}

func (e exitError) Unwrap() error { return e.error }

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "trivet:", err)
		os.Exit(exitCode(err))
	}
}

func run(args []string) error {
	if len(args) == 0 {
		args = []string{"--help"}
	}
	ctx, err := newParser(&commandLine{}).Parse(args)
	if err != nil {
		return exitError{err, exitUsage}
	}
	return ctx.Run()
}

func newParser(commands *commandLine) *kong.Kong {
	return kong.Must(commands,
		kong.Name("trivet"),
		kong.Description(description),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		settings.Variables(),
		clusterDefaults(),
	)
}

// serveFlags returns the flags of `trivet serve`.
func serveFlags(app *kong.Application) []*kong.Flag {
	return app.Children[slices.IndexFunc(app.Children, func(command *kong.Node) bool { return command.Name == "serve" })].Flags
}

func exitCode(err error) int {
	if coded, ok := errors.AsType[exitError](err); ok {
		return coded.code
	}
	if errors.Is(err, apiclient.ErrUnavailable) {
		return exitUnavailable
	}
	return exitFailed
}

func usageError(format string, args ...any) error {
	return exitError{fmt.Errorf(format, args...), exitUsage}
}
