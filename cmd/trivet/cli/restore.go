package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"filippo.io/age"

	"trivet/cluster/offline"
	"trivet/cmd/trivet/exit"
	"trivet/cmd/trivet/settings"
	"trivet/cmd/trivet/textfile"
	"trivet/runners/backup"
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
	File     string      `arg:"" help:"The backup: a file, - for standard input, or an s3:// URL. Of a directory or a prefix, the newest."`
	Identity string      `env:"-" placeholder:"FILE" help:"File with the age secret key of an encrypted backup."`
	S3       settings.S3 `embed:""`
	stoppedNode
}

func (c *restoreCmd) Run() error {
	identities, err := c.identities()
	if err != nil {
		return exit.Usagef("--identity: %w", err)
	}
	content, from, err := c.open(context.Background())
	if err != nil {
		return err
	}
	defer content.Close()
	snapshot, err := backup.Unpack(content, identities)
	if errors.Is(err, backup.ErrEncrypted) {
		err = fmt.Errorf("%w; give the file of its secret key with --identity", err)
	}
	if err != nil {
		return fmt.Errorf("restore %s: %w", from, err)
	}
	report, err := offline.Restore(c.DataDir, snapshot)
	if err != nil {
		return fmt.Errorf("restore %s: %w", from, err)
	}
	return c.announce(report)
}

func (c *restoreCmd) identities() ([]age.Identity, error) {
	if c.Identity == "" {
		return nil, nil
	}
	if strings.HasPrefix(strings.ToUpper(c.Identity), "AGE-SECRET-KEY") {
		return nil, errors.New("give the file that holds the key, not the key")
	}
	text, err := textfile.Read(c.Identity)
	if err != nil {
		return nil, err
	}
	identities, err := age.ParseIdentities(strings.NewReader(text))
	if err != nil {
		return nil, fmt.Errorf("%s holds no age secret key, as `age-keygen` writes one", c.Identity)
	}
	return identities, nil
}

// open returns the backup and where it is from.
func (c *restoreCmd) open(ctx context.Context) (content io.ReadCloser, from string, err error) {
	if c.File == standardStream {
		return os.Stdin, "standard input", nil
	}
	store, name, found, err := locate(ctx, c.S3, c.File)
	if err != nil {
		return nil, "", err
	}
	if name == "" {
		if len(found) == 0 {
			return nil, "", fmt.Errorf("%s holds no backup", store)
		}
		name = found[0].Name
		explainChoice(store, found)
	}
	from = backup.Path(store, name)
	content, err = store.Open(ctx, name)
	if err != nil {
		return nil, "", fmt.Errorf("restore %s: %w", from, err)
	}
	return content, from, nil
}

// explainChoice also names the newest backup of each other cluster. Nodes that come back with
// empty disks start a new, empty cluster. Its backup is then the newest, but not the one to restore.
func explainChoice(store backup.Store, found []backup.Found) {
	fmt.Fprintf(os.Stderr, "The newest backup is %s.\n", backup.Path(store, found[0].Name))
	seen := map[string]bool{found[0].Maker: true, backup.ByHand: true, "": true}
	for _, other := range found {
		if !seen[other.Maker] && found[0].Maker != backup.ByHand && found[0].Maker != "" {
			seen[other.Maker] = true
			fmt.Fprintf(os.Stderr, "trivet: warning: another cluster has backups here too; its newest is %s\n", backup.Path(store, other.Name))
		}
	}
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
