// Package upgrade_test holds this build to what earlier ones stored and spoke.
package upgrade_test

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"trivet/fsm/op"
	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/traffic"
	"trivet/test/wire"
)

// fromVariable overrides the commit in the file named from.
const fromVariable = "UPGRADE_FROM"

// oldBinary builds the commit to upgrade from, unless an earlier run has.
func oldBinary(t *testing.T) string {
	t.Helper()
	named, err := os.ReadFile("from")
	must.Succeed(t, err)
	from := cmp.Or(os.Getenv(fromVariable), strings.TrimSpace(string(named)))
	root, git := harness.Root(t), harness.NeedProgram(t, "git")
	commit, err := exec.Command(git, "-C", root, "rev-parse", "--verify", "--short=12", from+"^{commit}").Output()
	if err != nil && os.Getenv(fromVariable) != "" {
		t.Fatalf("%s is not a commit", from)
	} else if err != nil {
		harness.Missing(t, "the history back to "+from)
	}
	hash := strings.TrimSpace(string(commit))
	binary := filepath.Join(root, "bin", "test", "trivet-"+hash)
	if _, err := os.Stat(binary); err == nil {
		return binary
	}

	source := t.TempDir()
	for _, line := range [][]string{
		{git, "-C", root, "archive", "-o", filepath.Join(source, "source.tar"), hash},
		{"tar", "-xf", "source.tar"},
		{"go", "build", "-buildvcs=false", "-ldflags", "-X main.version=" + hash, "-o", binary, "./cmd/trivet"},
	} {
		step := exec.Command(line[0], line[1:]...)
		step.Dir = source
		if output, err := step.CombinedOutput(); err != nil {
			t.Fatalf("%v: %v\n%s", line, err, output)
		}
	}
	return binary
}

func levelOf(t *testing.T, n *harness.Node) op.Level {
	t.Helper()
	var status struct {
		Level op.Level `json:"feature_level"`
	}
	must.Succeed(t, n.GetJSON("/v1/status", &status))
	return status.Level
}

func TestRollForwardBackAndForwardUnderLoad(t *testing.T) {
	old := oldBinary(t)
	// Frequent snapshots and a short log, so that the versions also read each other's snapshots.
	tuning := []string{"--snapshot-entries", "100", "--trailing-entries", "16"}
	c := harness.Start(t, 3, harness.UseBinary(old), harness.Flags(tuning...))
	oldLevel := levelOf(t, c.Leader())
	grant, err := wire.Dflockd(t, c.Nodes[0].Dflockd()).Lock("held", 0, 3600)
	must.Succeed(t, err)
	load := traffic.Start(t, c.Nodes...)

	roll := func(what, binary string, flags ...string) {
		longest := load.Roll(c.Nodes, func(n *harness.Node) {
			if level := levelOf(t, n); level != oldLevel {
				t.Fatalf("%s: the level is %d before %s has restarted", what, level, n.Name)
			}
			n.Binary, n.Flags = binary, slices.Concat(flags, tuning)
			n.Restart()
			harness.MustCLI(t, "verify", "--addr", n.HTTP())
		})
		t.Logf("%s: the longest write took %v", what, longest)
	}
	roll("forward, holding the level", "", "--max-feature-level", fmt.Sprint(oldLevel))
	roll("back", old)
	roll("forward", "")
	harness.WaitFor(t, "the level to rise", func() bool { return levelOf(t, c.Nodes[0]) == op.MaxLevel })
	must.Succeed(t, wire.Dflockd(t, c.Nodes[1].Dflockd()).Renew("held", grant.Token, 60))
	load.Check(c.Nodes[2])

	if oldLevel < op.MaxLevel {
		requireRefusalOf(t, old, c)
	}
}

// requireRefusalOf starts a build that is now too old, on a member's directory and on an empty one.
func requireRefusalOf(t *testing.T, old string, c *harness.Cluster) {
	t.Helper()
	member, newcomer := c.Nodes[0], c.NewNode()
	member.Terminate()
	for _, n := range []*harness.Node{member, newcomer} {
		n.Binary = old
		n.Start()
		if code := n.WaitExit(); code == 0 || !strings.Contains(n.Log(), "upgrade") {
			t.Errorf("%s exited with %d, and did not ask for an upgrade", n.Name, code)
		}
	}
	member.Binary = ""
	member.Restart()
	harness.MustCLI(t, "verify", "--addr", member.HTTP())
}
