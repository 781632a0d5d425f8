package backups

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

// longCommitWait makes an error mean a refusal, and never just a busy machine.
var longCommitWait = harness.Flags("--commit-wait", "25s")

func metric(t *testing.T, n *harness.Node, name string) (value float64) {
	t.Helper()
	scrape, err := n.Get("/metrics")
	_, line, _ := strings.Cut(scrape, "\n"+name+" ")
	_, scanErr := fmt.Sscan(line, &value)
	must.Succeed(t, errors.Join(err, scanErr))
	return value
}

// awaitBackups waits until a node has learned of so many more backups.
func awaitBackups(t *testing.T, n *harness.Node, count int) {
	t.Helper()
	const name = "trivet_backup_last_success_timestamp_seconds"
	for range count {
		before := metric(t, n, name)
		harness.WaitFor(t, "a backup", func() bool { return metric(t, n, name) > before })
	}
}

func requireSuccess(t *testing.T, result harness.Result) {
	t.Helper()
	if result.Code != 0 {
		t.Fatalf("%+v", result)
	}
}

func requireFailure(t *testing.T, result harness.Result, text string) {
	t.Helper()
	if result.Code == 0 || !strings.Contains(result.Stderr, text) || strings.Contains(result.Stderr, secretKey) {
		t.Errorf("want a failure with %q and no secret, got %+v", text, result)
	}
}

func backupsIn(dirs ...string) (names []string) {
	for _, dir := range dirs {
		paths, _ := filepath.Glob(filepath.Join(dir, "trivet-*"))
		for _, path := range paths {
			names = append(names, filepath.Base(path))
		}
	}
	slices.Sort(names)
	return names
}

// Each node has a directory of its own, so only the log can tell a new leader what has been done.
func TestANewLeaderNeitherRepeatsNorSkipsABackup(t *testing.T) {
	t.Parallel()
	const every = "87600h" // so that the test lies within one period
	var dirs []string
	c := harness.New(t, 3, longCommitWait, func(n *harness.Node) {
		dirs = append(dirs, filepath.Join(t.TempDir(), "blocked", "backups"))
		n.Flags = append(n.Flags, "--backup-to", dirs[len(dirs)-1], "--backup-every", every)
	})
	for _, dir := range dirs {
		must.Succeed(t, os.WriteFile(filepath.Dir(dir), nil, 0o600))
	}
	c.Start()
	first, witness := c.Leader(), c.Followers()[0]
	harness.WaitFor(t, "the failure to show", func() bool { return metric(t, witness, "trivet_backup_failing") == 1 })
	for i, n := range c.Nodes {
		if n != first {
			must.Succeed(t, os.Remove(filepath.Dir(dirs[i])))
		}
	}
	first.Kill()
	harness.WaitFor(t, "the next leader's backup", func() bool { return metric(t, witness, "trivet_backup_last_size_bytes") > 0 })

	first.Restart()
	for _, n := range c.Nodes {
		harness.MustCLI(t, "members", "transfer-leader", n.Name, "--addr", n.HTTP())
		must.Succeed(t, wire.Dflockd(t, n.Dflockd()).Set("k", n.Name))
	}
	c.Leader().Terminate() // which lets a backup that it has begun finish
	if made := backupsIn(dirs...); len(made) != 1 || metric(t, c.Leader(), "trivet_backup_failing") != 0 {
		t.Fatalf("one period has the backups %v", made)
	}
}

func TestOnlyTheClustersOwnOlderBackupsArePrunedAndTheNewestIsRestored(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	others := []string{"trivet-20200101T000000Z-OTHERONE.backup.zst", "trivet-20200101T000000Z-manual.backup.zst", "trivet-notes.txt"}
	for _, name := range others {
		must.Succeed(t, os.WriteFile(filepath.Join(dir, name), []byte("not ours"), 0o600))
	}
	n := harness.Start(t, 1, longCommitWait, harness.Flags("--backup-to", dir, "--backup-every", "1s", "--backup-keep", "2")).Nodes[0]
	awaitBackups(t, n, 2)
	must.Succeed(t, wire.Dflockd(t, n.Dflockd()).Set("k", "latest"))
	awaitBackups(t, n, 2)
	n.Terminate()
	left := backupsIn(dir)
	if len(left) != len(others)+2 || !slices.Equal(left[:2], others[:2]) {
		t.Fatalf("the directory has %v", left)
	}
	if info, err := os.Stat(filepath.Join(dir, left[2])); err != nil || info.Mode() != 0o600 {
		t.Errorf("a backup is not private: %v", err)
	}
	must.Succeed(t, os.Chtimes(filepath.Join(dir, left[0]), time.Now(), time.Now().Add(time.Hour))) // as a copy would

	n.Wipe()
	harness.MustCLI(t, "restore", "--data-dir", n.DataDir, dir)
	n.Restart()
	if value, err := wire.Dflockd(t, n.Dflockd()).Get("k"); value != "latest" {
		t.Fatalf("the restored node has %q, %v", value, err)
	}
}

func TestBackupThroughAPipe(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, 1, longCommitWait).Nodes[0]
	public, secretFile := newKey(t)
	for start, flags := range map[string][]string{"trivet-state": nil, "age-encryption.org": {"--recipient", public}} {
		content := harness.MustCLI(t, append([]string{"backup", "--addr", n.HTTP(), "-"}, flags...)...)
		if !strings.HasPrefix(content, start) {
			t.Errorf("with %v the backup starts with %.20q", flags, content)
		}
		for cut, whole := range map[int]bool{0: true, 1: false} {
			restore := harness.Command(t, "restore", "--data-dir", t.TempDir(), "--identity", secretFile, "-")
			restore.Stdin = strings.NewReader(content[:len(content)-cut])
			if result := harness.Run(t, restore); (result.Code == 0) != whole {
				t.Errorf("with %v and %d bytes cut off: %+v", flags, cut, result)
			}
		}
	}
}

func TestSettingsThatCanNeverWorkAreRefused(t *testing.T) {
	t.Parallel()
	for setting, advice := range map[string]string{
		"--backup-every=10ms":                               "at least 1s",
		"--backup-keep=0":                                   "at least 1",
		"--backup-recipient=ssh-rsa":                        "starts with age1",
		"--backup-recipient=AGE-SECRET-KEY-1" + secretKey:   "secret key",
		"--backup-to=https://127.0.0.1/bucket":              "--backup-s3-endpoint",
		"--backup-to=s3://key:" + secretKey + "@bucket/dir": "no credentials",
		"--backup-to=s3://":                                 "name of a bucket",
		"--backup-to=" + os.DevNull:                         "not a directory",
	} {
		requireFailure(t, harness.CLI(t, "config", "check", "--backup-s3-endpoint=http://127.0.0.1:1", setting), advice)
	}
}
