package operations_test

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/traffic"
	"trivet/test/wire"
)

func TestGrowToFiveAndShrinkAgainUnderLoad(t *testing.T) {
	t.Parallel()
	// The trailing entries outlast a transfer at the load's pace, and a longer log makes each newcomer need one.
	c := harness.Start(t, 1, longCommitWait, harness.Flags("--snapshot-entries", "50", "--trailing-entries", "1000"))
	first := c.Nodes[0]
	writer := wire.Dflockd(t, first.Dflockd())
	for range 1500 {
		if _, err := writer.Incr("entries", 1); err != nil {
			t.Fatal(err)
		}
	}
	load := traffic.Start(t, first)
	for range 2 {
		c.Add()
	}
	waitMembers(t, first, "n1", "n2", "n3")
	for range 2 {
		c.Add()
	}
	waitMembers(t, first, "n1", "n2", "n3", "n4", "n5")
	verify(t, first)
	for _, n := range c.Nodes {
		if installs := strings.Count(n.Log(), "installed a snapshot"); installs > 1 {
			t.Errorf("%s needed %d snapshots to catch up", n.Name, installs)
		}
	}

	harness.MustCLI(t, "members", "transfer-leader", "n5", "--addr", first.HTTP())
	for _, n := range slices.Backward(c.Nodes[1:]) {
		harness.MustCLI(t, "members", "remove", n.Name, "--addr", first.HTTP())
		load.Progress()
	}
	for _, n := range c.Nodes[1:] {
		requireExit(t, n, "was removed")
	}
	waitMembers(t, first, "n1")
	if result := harness.CLI(t, "members", "remove", "n1", "--addr", first.HTTP()); result.Code == 0 {
		t.Error("the last voter was removed")
	}
	if seen := load.Experience(first); len(seen.Errors) > 0 {
		t.Errorf("clients saw %v", seen.Errors)
	}
	load.Check(first)
}

func TestAReplicaServesAndNeverVotes(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 1)
	replica := c.Add(harness.Flags("--replica"))
	load := traffic.Start(t, replica)
	c.Add()
	waitMembers(t, replica, "n1", "(n2)", "n3")
	if result := harness.CLI(t, "members", "transfer-leader", "n2", "--addr", replica.HTTP()); result.Code == 0 {
		t.Error("a replica was made leader")
	}
	load.Check(replica)
}

func TestNodesComeBackAtNewAddresses(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	load := traffic.Start(t, c.Nodes[0])
	c.Nodes[1].Kill()
	c.Nodes[1].Readdress()
	c.Start()
	verify(t, c.Nodes[1])

	load.Stop()
	term := func() uint64 {
		status, err := c.Leader().Status()
		must.Succeed(t, err)
		return status.Term
	}
	before := term()
	c.Kill()
	for _, n := range c.Nodes {
		n.Readdress()
	}
	c.Start()
	if after := term(); after <= before {
		t.Errorf("the term went from %d to %d", before, after)
	}
	load.Check(c.Nodes[2])
	verify(t, c.Nodes[2])
}

func TestPeersMayBeNamesThatDifferFromTheBoundAddress(t *testing.T) {
	t.Parallel()
	c := harness.New(t, 3, harness.Flags("--advertise", "localhost"))
	var seeds []string
	for _, n := range c.Nodes {
		raft, gossip := freeLocalPort(t), freeLocalPort(t)
		n.Flags = append(n.Flags, "--raft-addr", "127.0.0.1:"+raft, "--gossip-addr", "127.0.0.1:"+gossip)
		seeds = append(seeds, "localhost:"+gossip)
	}
	for _, n := range c.Nodes {
		n.Join = seeds
	}
	c.Start()
	if list := harness.MustCLI(t, "members", "list", "--addr", c.Nodes[0].HTTP()); strings.Count(list, "localhost:") != 3 {
		t.Errorf("members:\n%s", list)
	}
	verify(t, c.Nodes[0])
}

// nextLocalPort lies below the range that the kernel hands out by itself.
var nextLocalPort = 10000 + os.Getpid()%2000*10

func freeLocalPort(t *testing.T) string {
	t.Helper()
	for ; ; nextLocalPort++ {
		if socket, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", nextLocalPort)); err == nil {
			must.Succeed(t, socket.Close())
			nextLocalPort++
			return strconv.Itoa(nextLocalPort - 1)
		}
	}
}

func TestAWipedNodeReplacesItsNamesake(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	before := waitMembers(t, c.Nodes[0], "n1", "n2", "n3")
	wiped, other := c.Leader(), c.Followers()[0]
	load := traffic.Start(t, other)
	wiped.Wipe()
	began := time.Now()
	wiped.Start()
	wiped.WaitReady()
	after := waitMembers(t, wiped, "n1", "n2", "n3")
	t.Logf("it had its vote after %v", time.Since(began))
	for i := range before {
		if replaced := before[i].RaftID != after[i].RaftID; replaced != (before[i].NodeID == wiped.Name) {
			t.Errorf("members went from %v to %v", before, after)
		}
	}
	load.Check(wiped)
}

func TestAWipedNodeDoesNotVoteAsItsOldSelf(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	a, followers := c.Leader(), c.Followers()
	b, behind := followers[0], followers[1]
	behind.Kill()
	must.Succeed(t, wire.Dflockd(t, a.Dflockd()).Set("only", "on a and b"))
	a.Kill()
	b.Wipe()

	b.Start()
	behind.Start()
	b.WaitLog("waiting to join") // which takes several election timeouts
	for _, n := range c.Live() {
		if status, err := n.Status(); err != nil || status.LeaderID != "" {
			t.Fatalf("%s: %+v, %v", n.Name, status, err)
		}
	}
	c.Start()
	if value, err := wire.Dflockd(t, b.Dflockd()).Get("only"); value != "on a and b" {
		t.Fatalf("got %q, %v", value, err)
	}
}

func TestAWipedLoneFounderWaitsForEverySeed(t *testing.T) {
	t.Parallel()
	c := harness.New(t, 3, func(n *harness.Node) { n.BootstrapExpect = 0 })
	founder := c.Nodes[0]
	founder.BootstrapExpect = 1
	founder.Start()
	c.Nodes[1].Start()
	founder.WaitLog("waiting to join")
	if founder.Ready() == nil {
		t.Fatal("it founded a cluster, though a seed that it has not heard from might have one")
	}
	c.Start()
	waitMembers(t, founder, "n1", "n2", "n3")
}

func TestANodeOfAnotherClusterIsRefused(t *testing.T) {
	t.Parallel()
	ours, theirs := harness.Start(t, 1).Nodes[0], harness.Start(t, 1).Nodes[0]
	must.Succeed(t, wire.Dflockd(t, ours.Dflockd()).Set("whose", "ours"))
	theirs.Join = []string{ours.Host}
	theirs.Restart()
	ours.WaitLog("another cluster")
	for n, want := range map[*harness.Node]string{ours: "ours", theirs: ""} {
		waitMembers(t, n, "n1")
		if value, err := wire.Dflockd(t, n.Dflockd()).Get("whose"); value != want || err != nil {
			t.Errorf("got %q, %v; want %q", value, err, want)
		}
	}
}

func TestASecondLiveNodeOfOneNameOrDirectoryIsRefused(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	before := waitMembers(t, c.Nodes[0], "n1", "n2", "n3")
	namesake := c.NewNode(func(n *harness.Node) { n.Name = "n2" })
	namesake.Start()
	requireExit(t, namesake, "already named n2")

	original, twin := c.Nodes[2], c.NewNode(func(n *harness.Node) { n.Name = "n3" })
	original.Terminate()
	must.Succeed(t, os.CopyFS(twin.DataDir, os.DirFS(original.DataDir)))
	original.Restart()
	twin.Start()
	requireExit(t, twin, "is a copy")
	if after := waitMembers(t, original, "n1", "n2", "n3"); !slices.Equal(before, after) {
		t.Errorf("members went from %v to %v", before, after)
	}
}

func TestGossipAloneRemovesNobody(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	before := waitMembers(t, c.Nodes[0], "n1", "n2", "n3")
	for _, n := range c.Nodes {
		harness.WaitFor(t, n.Name+" to know every address", func() bool {
			_, status, _ := n.Request(http.MethodGet, "/v1/status", "")
			return strings.Count(status, `:7421"`) == len(c.Nodes)
		})
	}
	for _, n := range c.Nodes {
		// Each now gossips on a port that the others do not know, and names one that is closed.
		n.Flags = append(n.Flags, "--gossip-addr", ":7432", "--advertise-gossip-port", "7433")
		n.Restart()
	}
	leader, paused := c.Leader(), c.Followers()[0]
	paused.Pause()
	leader.WaitLog("declaring a silent node dead")
	paused.Resume()
	c.WaitReady()
	if after := waitMembers(t, paused, "n1", "n2", "n3"); !slices.Equal(before, after) {
		t.Errorf("members went from %v to %v", before, after)
	}
	verify(t, paused)
}

func TestALeaderThatIsAskedToRemoveItselfLeavesAWorkingCluster(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	leader, other := c.Leader(), c.Followers()[0]
	harness.MustCLI(t, "members", "remove", leader.Name, "--addr", leader.HTTP())
	if records := harness.MustCLI(t, "audit", "--addr", other.HTTP()); strings.Count(records, "remove member") != 1 {
		t.Errorf("the audit log has:\n%s", records)
	}
}
