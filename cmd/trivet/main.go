// Command trivet runs a node of a replicated job queue, lock service and
// scheduler, and is the operator's tool for it.
//
// Package server has the commands that run a node, and package cli the
// operator's. Every failure ends in one line on standard error and an exit code.
package main

import (
	"fmt"
	"os"

	"github.com/alecthomas/kong"

	"trivet/cmd/trivet/cli"
	"trivet/cmd/trivet/exit"
	"trivet/cmd/trivet/server"
	"trivet/cmd/trivet/settings"
)

const description = `A job queue, locks and a scheduler on one Raft cluster.

Exit codes: 0 done, 1 failed, 2 wrong usage or settings, 3 no node or no leader answered.`

// commandLine lists the commands. Each has a Run method.
type commandLine struct {
	Server     server.Commands `embed:""`
	Operator   cli.Commands    `embed:""`
	Completion completionCmd   `cmd:"" help:"Print the script that completes commands in a shell."`
	Complete   completeCmd     `cmd:"" hidden:""`
	Version    versionCmd      `cmd:"" help:"Print the version and the commit."`
}

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "trivet:", err)
		os.Exit(cli.ExitCode(err))
	}
}

func run(args []string) error {
	parser := newParser(&commandLine{})
	ctx, err := parser.Parse(usualForms(parser.Model, args))
	if err != nil {
		return exit.With(exit.Usage, err)
	}
	for _, warning := range settings.Warnings(ctx) {
		server.Warn(ctx, warning)
	}
	return ctx.Run(server.Version(fullVersion()))
}

func newParser(commands *commandLine) *kong.Kong {
	return kong.Must(commands,
		kong.Name("trivet"),
		kong.Description(description),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		settings.Forms(),
		settings.Variables(),
		server.Defaults(),
	)
}
