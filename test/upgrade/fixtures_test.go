package upgrade_test

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"trivet/fsm/op"
	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

var record = flag.Bool("record", false, "record fixtures for this build's feature level, if there are none yet")

// farAway keeps what is scheduled from falling due while the fixtures are in use.
var farAway = time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC)

func fixture(level op.Level, name string) string {
	return filepath.Join("testdata", fmt.Sprint("level-", level), name)
}

func TestStoredDataOfEveryLevelOpensWhole(t *testing.T) {
	if *record {
		recordFixtures(t)
	}
	for level := op.BaseLevel; level <= op.MaxLevel; level++ {
		t.Run(fmt.Sprint("directory of level ", level), func(t *testing.T) {
			n := harness.New(t, 1).Nodes[0]
			must.Succeed(t, os.Mkdir(n.DataDir, 0o700))
			must.Succeed(t, exec.Command("tar", "-xzf", fixture(level, "data.tar.gz"), "-C", n.DataDir).Run())
			requireContent(t, n)
		})
		t.Run(fmt.Sprint("backup of level ", level), func(t *testing.T) {
			n := harness.New(t, 1).Nodes[0]
			harness.MustCLI(t, "restore", "--data-dir", n.DataDir, fixture(level, "backup"))
			requireContent(t, n)
		})
	}
}

// writeContent leaves some of everything, under names that end in suffix.
func writeContent(t *testing.T, n *harness.Node, suffix string) {
	t.Helper()
	jobs, locks, timers := wire.Faktory(t, n.Faktory()), wire.Dflockd(t, n.Dflockd()), wire.Ztick(t, n.Ztick())
	queue := "queue" + suffix
	must.Succeed(t, errors.Join(
		jobs.Push(wire.Job{ID: "working", Queue: queue}),
		jobs.Push(wire.Job{ID: "waiting", Queue: queue, Args: []any{"é"}}),
		jobs.Push(wire.Job{ID: "later", Queue: queue, At: farAway.Format(time.RFC3339)}),
		timers.SetRule("rule"+suffix, "timer"+suffix, "shell", "true"),
		timers.Set("timer"+suffix, farAway),
	))
	_, _, fetchErr := jobs.Fetch(queue)
	grant, lockErr := locks.Lock("lock"+suffix, 0, 1_000_000)
	_, countErr := locks.Incr("counter"+suffix, 42)
	_, pushErr := locks.Number("rpush", "list"+suffix, "item")
	must.Succeed(t, errors.Join(fetchErr, lockErr, countErr, pushErr, locks.Set("token"+suffix, grant.Token)))
}

func requireContent(t *testing.T, n *harness.Node) {
	t.Helper()
	n.Restart()
	jobs, locks, timers := wire.Faktory(t, n.Faktory()), wire.Dflockd(t, n.Dflockd()), wire.Ztick(t, n.Ztick())
	info, infoErr := jobs.Info()
	rules, _, rulesErr := timers.Do("LISTRULES")
	must.Succeed(t, errors.Join(infoErr, rulesErr))
	if info.Tasks["Scheduled"].Size != 2 || info.Tasks["Busy"].Size != 2 {
		t.Errorf("jobs: %+v", info)
	}
	for _, suffix := range []string{"-snapshot", "-log"} {
		job, _, fetchErr := jobs.Fetch("queue" + suffix)
		token, getErr := locks.Get("token" + suffix)
		count, countErr := locks.Counter("counter" + suffix)
		list, listErr := locks.List("list" + suffix)
		timer, timerErr := timers.Get("timer" + suffix)
		must.Succeed(t, errors.Join(fetchErr, getErr, countErr, listErr, timerErr, locks.Renew("lock"+suffix, token, 60)))
		got := fmt.Sprint(job.ID, job.Args, count, list, timer.Status, timer.At.Equal(farAway))
		if want := fmt.Sprint("waiting", []any{"é"}, 42, []string{"item"}, "planned", true); got != want {
			t.Errorf("%s: got %s, want %s", suffix, got, want)
		}
		if rule := fmt.Sprintf("rule%s timer%s shell true", suffix, suffix); !slices.Contains(rules, rule) {
			t.Errorf("%q is not in %q", rule, rules)
		}
	}
}

// recordFixtures makes a directory that has part of its content in a snapshot, and part only in the log.
func recordFixtures(t *testing.T) {
	must.Succeed(t, os.Mkdir(fixture(op.MaxLevel, ""), 0o755))
	n := harness.Start(t, 1).Nodes[0]
	writeContent(t, n, "-snapshot")
	n.Flags = []string{"--snapshot-entries", "1", "--trailing-entries", "16"}
	n.Restart()
	harness.WaitFor(t, "a snapshot", func() bool {
		paths, _ := filepath.Glob(filepath.Join(n.DataDir, "snapshots", "*[0-9]"))
		return len(paths) > 0
	})
	n.Flags = nil
	n.Restart()
	writeContent(t, n, "-log")
	harness.MustCLI(t, "backup", "--addr", n.HTTP(), fixture(op.MaxLevel, "backup"))
	n.Kill()
	must.Succeed(t, exec.Command("tar", "-czf", fixture(op.MaxLevel, "data.tar.gz"), "--owner=0", "--group=0", "-C", n.DataDir, ".").Run())
}
