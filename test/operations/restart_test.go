package operations_test

import (
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/traffic"
	"trivet/test/wire"
)

func TestARollingRestartCostsOtherNodesClientsOnlyAPause(t *testing.T) {
	c := harness.Start(t, 3, longCommitWait)
	load := traffic.Start(t, c.Nodes...)
	grant, err := wire.Dflockd(t, c.Nodes[0].Dflockd()).Lock("held", 0, 600)
	must.Succeed(t, err)

	longest := load.Roll(c.Nodes, func(n *harness.Node) {
		harness.MustCLI(t, "members", "transfer-leader", n.Name, "--addr", n.HTTP())
		n.Restart()
	})
	t.Logf("the longest write took %v", longest)

	client := wire.Dflockd(t, c.Nodes[1].Dflockd())
	if _, err := client.Lock("held", 0, 600); wire.Refusal(err) != "timeout" {
		t.Errorf("a second holder: %v", err)
	}
	must.Succeed(t, client.Renew("held", grant.Token, 600))
	load.Check(c.Nodes[0])
	verify(t, c.Nodes[0])
}

func TestALeaderWithStalledFollowersStillStopsAndCanLeadAgain(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	leader, followers := c.Leader(), c.Followers()
	for _, n := range followers {
		n.Pause()
	}
	began := time.Now()
	leader.Terminate()
	t.Logf("it exited after %v", time.Since(began))

	for _, n := range followers {
		n.Resume()
	}
	c.Start()
	harness.MustCLI(t, "members", "transfer-leader", leader.Name, "--addr", leader.HTTP())
	must.Succeed(t, wire.Dflockd(t, leader.Dflockd()).Set("k", "v"))
}
