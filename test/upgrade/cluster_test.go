package upgrade_test

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/traffic"
	"trivet/test/wire"
)

func writeSecrets(t *testing.T, n *harness.Node, first, second string) {
	t.Helper()
	must.Succeed(t, os.WriteFile(n.DataDir+".first", []byte(first+"\n"), 0o600))
	must.Succeed(t, os.WriteFile(n.DataDir+".second", []byte(second), 0o600))
}

func TestTheReleasesClusterSecretChangesInRollingStepsUnderLoad(t *testing.T) {
	const old, next = "the-old-secret-of-the-cluster", "the-new-secret-of-the-cluster"
	c := harness.Start(t, 3, harness.UseBinary(oldBinary(t)), harness.Flags("--commit-wait=25s"), func(n *harness.Node) {
		writeSecrets(t, n, old, "")
		n.Flags = append(n.Flags, "--cluster-secret-file", n.DataDir+".first")
	})
	voters, load := c.Nodes[:3:3], traffic.Start(t, c.Nodes...)
	load.Roll(voters, func(n *harness.Node) {
		writeSecrets(t, n, old, next)
		n.Binary, n.Flags = "", append(n.Flags, "--cluster-second-secret-file", n.DataDir+".second")
		n.Restart()
	})
	forgotten := c.Add(harness.UseBinary(""), harness.Flags("--replica"), func(n *harness.Node) {
		writeSecrets(t, n, old, next)
		n.Flags = append(n.Flags, "--cluster-second-secret-file", n.DataDir+".second")
	})

	for step, second := range []string{old, ""} {
		for _, n := range voters {
			writeSecrets(t, n, next, second)
			n.Signal(syscall.SIGHUP)
			harness.WaitFor(t, "the reload", func() bool { return strings.Count(n.Log(), `reloaded what="cluster secret"`) > step })
			load.Progress()
		}
	}
	for _, n := range voters {
		if seen := load.Experience(n); len(seen.Errors) > 0 {
			t.Errorf("the clients of %s saw %v", n.Name, seen.Errors)
		}
	}
	load.Stop()

	harness.WaitFor(t, "the node that still uses the old secret to lose its connections", func() bool { return forgotten.Ready() != nil })
	forgotten.Kill()
	// A newcomer needs both gossip and TLS under the new secret.
	load.Check(c.Add(harness.UseBinary(""), func(n *harness.Node) { writeSecrets(t, n, next, "") }))
}

func TestAStaleVoterElectsANewMemberIfEitherRunsThisBuild(t *testing.T) {
	release := oldBinary(t)
	for name, binaries := range map[string][2]string{"the voter": {"", release}, "the candidate": {release, ""}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := harness.New(t, 3, harness.UseBinary(release), harness.Flags("--commit-wait=25s"))
			first, stale, removed := c.Nodes[0], c.Nodes[1], c.Nodes[2]
			stale.Binary = binaries[0]
			c.Start()
			stale.Kill()
			newcomer := c.Add(harness.UseBinary(binaries[1]))
			harness.WaitFor(t, "the newcomer's vote", func() bool {
				status, _ := newcomer.Status()
				return status.Voters() == 4
			})
			harness.MustCLI(t, "members", "remove", removed.Name, "--addr", first.HTTP())
			removed.Discard()
			must.Succeed(t, wire.Dflockd(t, newcomer.Dflockd()).Set("k", "v"))
			first.Kill()
			stale.Start()
			stale.WaitReady()
		})
	}
}
