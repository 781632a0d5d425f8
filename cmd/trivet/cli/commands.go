// Package cli holds the operator's commands, one file for each.
//
// They reach a running cluster only through its HTTP API, and know nothing of
// how a node is put together. Each prints text for people, or JSON with --json.
package cli

import (
	"errors"

	"trivet/cmd/trivet/cli/apiclient"
	"trivet/cmd/trivet/exit"
)

// Commands lists the operator's commands. Each has a Run method.
type Commands struct {
	Dev       devCmd       `cmd:"" help:"Run a cluster on this machine until Ctrl-C."`
	Status    statusCmd    `cmd:"" help:"Show one node's view of the cluster."`
	Jobs      jobsCmd      `cmd:"" help:"Push, list, retry and delete jobs."`
	Queues    queuesCmd    `cmd:"" help:"List, pause and resume queues, and set their policies."`
	Workers   workersCmd   `cmd:"" help:"List, quiet and terminate workers, and requeue a dead one's jobs."`
	Throttles throttlesCmd `cmd:"" help:"Set, list and remove the throttles of queues."`
	Batches   batchesCmd   `cmd:"" help:"List and delete batches."`
	Lock      lockCmd      `cmd:"" help:"Hold a lock while a command runs."`
	Locks     locksCmd     `cmd:"" help:"List, show and release locks."`
	Keys      keysCmd      `cmd:"" help:"List and delete keys."`
	Counters  countersCmd  `cmd:"" help:"List and delete counters."`
	Lists     listsCmd     `cmd:"" help:"List and delete lists."`
	Schedules schedulesCmd `cmd:"" help:"Set, list and remove schedules."`
	Rules     rulesCmd     `cmd:"" help:"Set, list and remove the rules that run schedules."`
	Members   membersCmd   `cmd:"" help:"List and change the cluster's members."`
	Cron      cronCmd      `cmd:"" help:"List and change cron entries, which push a job or fire a rule again and again."`
	Apply     applyCmd     `cmd:"" help:"Set cron entries, throttles and policies from files."`
	Memory    memoryCmd    `cmd:"" help:"Show what a node's memory is used for."`
	Retention retentionCmd `cmd:"" help:"Show and set how long the history, idle counters and finished batches are kept."`
	Tokens    tokensCmd    `cmd:"" help:"Create, list and revoke named tokens for the HTTP API."`
	Audit     auditCmd     `cmd:"" help:"List administrative changes, newest first."`
	Verify    verifyCmd    `cmd:"" set:"timeout=3m" help:"Check that all replicas hold the same state."`
	Backup    backupCmd    `cmd:"" help:"Save a running cluster's state to a file."`
	Restore   restoreCmd   `cmd:"" help:"Make a new cluster from a backup, in an empty data directory."`
	Inspect   inspectCmd   `cmd:"" help:"Check the files of a stopped node, and show how far its log goes."`
	Recover   recoverCmd   `cmd:"" help:"Make a new cluster from one surviving node. This may lose writes."`
	Import    importCmd    `cmd:"" help:"Copy the data of a Faktory or a ztick into a running cluster."`
	Bench     benchCmd     `cmd:"" help:"Measure any server of these protocols under load."`
}

// ExitCode returns the code with which a command's error ends the process.
func ExitCode(err error) int {
	if code, marked := exit.Code(err); marked {
		return code
	}
	if errors.Is(err, apiclient.ErrUnavailable) {
		return exit.Unavailable
	}
	return exit.Failed
}
