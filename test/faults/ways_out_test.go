package faults

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"trivet/test/faults/hooks"
	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

func TestAWriteThatGotAnErrorCannotOverwriteANewerOne(t *testing.T) {
	t.Parallel()
	const commitWait = 2 * time.Second
	c, links := startNetworked(t, "--commit-wait="+commitWait.String())
	leader, followers := c.Leader(), c.Followers()
	cutOff := wire.Dflockd(t, followers[0].Dflockd())

	links.Cut(followers[:1], []*harness.Node{leader, followers[1]})
	if err := cutOff.Set("k", "old"); wire.Refusal(err) != "error" {
		t.Fatalf("a write on a node that is cut off: %v", err)
	}
	time.Sleep(commitWait) // the stated time
	harness.Eventually(t, "the newer write", func() error { return wire.Dflockd(t, leader.Dflockd()).Set("k", "new") })
	links.Heal()
	harness.Eventually(t, "a write that follows the old one", func() error { return write(followers[0]) })

	var value string
	harness.Eventually(t, "a read", func() (err error) {
		value, err = cutOff.Get("k")
		return err
	})
	if value != "new" {
		t.Fatalf("the value is %q", value)
	}
}

// The leader has the command in time, but its slow disk keeps it from the log until it has expired.
func TestACommandThatExpiresAtTheLeaderNeverTakesEffect(t *testing.T) {
	t.Parallel()
	const commitWait = time.Second
	n := harness.Start(t, 1, hooked(t), harness.Flags("--commit-wait="+commitWait.String(), "--disk-timeout=1m")).Nodes[0]
	client := wire.Dflockd(t, n.Dflockd())
	setHooks(t, n, hooks.Settings{SyncDelay: time.Minute})
	harness.WaitFor(t, "a write to hang", func() bool {
		return client.Set("in-the-log", "v") != nil && strings.Contains(n.Log(), hooks.ReportSlowSync)
	})
	if client.Set("behind-it", "v") == nil {
		t.Fatal("a write succeeded without a sync")
	}
	time.Sleep(commitWait) // the stated time
	if value, err := client.Get("in-the-log"); err == nil {
		t.Errorf("a read went ahead of an entry that may yet commit, and got %q", value)
	}

	setHooks(t, n, hooks.Settings{})
	harness.Eventually(t, "a later write", func() error { return client.Set("later", "v") })
	harness.Eventually(t, "a read", func() error {
		value, err := client.Get("behind-it")
		if value != "" {
			t.Fatal("the expired write took effect")
		}
		return err
	})
}

func TestAnEntryThatCrashesEveryNodeIsNamedAndRecoverStopsBeforeIt(t *testing.T) {
	t.Parallel()
	c := startHooked(t)
	leader := c.Leader()
	client := wire.Dflockd(t, leader.Dflockd())
	must.Succeed(t, client.Set("k", "acknowledged"))
	if client.Set("k", hooks.Poison) == nil {
		t.Fatal("the poisoned write succeeded")
	}
	code := leader.WaitExit()
	named := regexp.MustCompile(`panic: log entry (\d+) crashes the state machine`).FindStringSubmatch(leader.Log())
	if code == 0 || named == nil {
		t.Fatalf("the leader exited with %d, and named no entry", code)
	}
	index := named[1]
	for _, n := range c.Nodes {
		n.Discard()                                // each crashes too, once it learns that the entry is committed
		must.Succeed(t, os.Truncate(n.LogPath, 0)) // or the harness would report the crash
	}

	recoverWith := func(flags ...string) harness.Result {
		return harness.Run(t, exec.Command(leader.Binary, append([]string{"recover", "--yes", "--data-dir", leader.DataDir}, flags...)...))
	}
	for advice, flags := range map[string][]string{
		"--stop-before " + index: nil,
		"its log ends at":        {"--stop-before=1000000"},
		"the earliest state":     {"--stop-before=1"},
	} {
		if result := recoverWith(flags...); result.Code == 0 || !strings.Contains(result.Stderr, advice) {
			t.Fatalf("recover %v: %+v", flags, result)
		}
	}
	if result := recoverWith("--stop-before", index); result.Code != 0 {
		t.Fatalf("%+v", result)
	}
	leader.Restart()
	for _, n := range c.Nodes {
		if n != leader {
			n.Wipe()
			n.Restart()
		}
		if value, err := wire.Dflockd(t, n.Dflockd()).Get("k"); value != "acknowledged" {
			t.Errorf("%s has %q, %v", n.Name, value, err)
		}
	}
}
