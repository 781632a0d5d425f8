package cli

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"trivet/cluster/offline"
)

const recoverWarning = `This makes the stopped node in %s the only member of a new cluster.

  - Acknowledged writes that had not reached this node are lost: jobs may vanish
    or run again, and a lock granted in them may be granted a second time.
  - Writes in its log that were never acknowledged take effect.
  - The other nodes can join only with empty data directories. If a majority of
    them comes back instead, there are two clusters.

Use it only if a majority is gone for good, on the survivor whose log has come
furthest (the highest last_log_term, then last_log_index, in "trivet inspect"),
and copy the directory first.

`

// stoppedNode holds the flags of the commands that work on a stopped node.
type stoppedNode struct {
	DataDir string `required:"" placeholder:"DIR" help:"Data directory of the node."`
	output
}

func (o *stoppedNode) announce(report offline.Report) error {
	return o.print(report,
		fmt.Sprintf("%s now holds the new cluster %s, with the state of index %d (%s).",
			o.DataDir, report.Cluster, report.Index, report.Time.UTC().Format(time.RFC3339)),
		"Run `trivet serve` on it, then join other nodes with empty data directories.",
	)
}

type restoreCmd struct {
	File string `arg:"" help:"The backup."`
	stoppedNode
}

func (c *restoreCmd) Run() error {
	backup, err := os.Open(c.File)
	if err != nil {
		return err
	}
	defer backup.Close()
	report, err := offline.Restore(c.DataDir, backup)
	if err != nil {
		return fmt.Errorf("restore %s: %w", c.File, err)
	}
	return c.announce(report)
}

type recoverCmd struct {
	stoppedNode
	StopBefore uint64 `env:"-" placeholder:"INDEX" help:"Drop the log entry with this index and all later ones, as when a crash has named it."`
	Yes        bool   `env:"-" help:"Do not ask for confirmation."`
}

func (c *recoverCmd) Run() error {
	if _, err := os.Stat(c.DataDir); err != nil {
		return err
	}
	fmt.Fprintf(os.Stderr, recoverWarning, c.DataDir)
	if c.StopBefore > 0 {
		fmt.Fprintf(os.Stderr, "Entry %d of its log and all later ones will be dropped.\n\n", c.StopBefore)
	}
	if !c.Yes && !confirmed() {
		return errors.New("nothing was changed; to go ahead, answer yes or pass --yes")
	}
	report, err := offline.Recover(c.DataDir, c.StopBefore)
	if err != nil {
		return err
	}
	return c.announce(report)
}

func confirmed() bool {
	fmt.Fprint(os.Stderr, "Type yes to go ahead: ")
	answer, err := bufio.NewReader(os.Stdin).ReadString('\n')
	if err != nil {
		fmt.Fprintln(os.Stderr) // no Enter ended the prompt's line
	}
	return strings.EqualFold(strings.TrimSpace(answer), "yes")
}
