package faults

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"trivet/test/backlog"
	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

// A burst is not among the faults of a round. dflockd refuses with the same reply as for an unknown
// outcome, and so many of those would leave the checkers without a verdict.
func TestABurstAgainstTheMemoryBudgetIsRefusedAndTheRestIsServed(t *testing.T) {
	t.Parallel()
	const budget, jobBytes, producersOfANode = 64 << 20, 4 << 20, 16
	c := startHooked(t, "--memory-budget=64MiB")
	grant, err := wire.Dflockd(t, c.Nodes[0].Dflockd()).Lock("held", 0, 600)
	must.Succeed(t, err)

	jobs := backlog.New(t, jobBytes)
	jobs.Fill("memory budget", 2*budget, slices.Repeat(c.Nodes, producersOfANode)...)
	t.Logf("a budget of %d MiB took %d MiB", budget>>20, jobs.Bytes()>>20)
	for _, n := range c.Nodes {
		client := wire.Dflockd(t, n.Dflockd())
		_, err := client.Get("k")
		must.Succeed(t, errors.Join(err, client.Renew("held", grant.Token, 600)))
		peak := peakMemory(t, n)
		t.Logf("%s has used %d MiB at most", n.Name, peak>>20)
		if peak > 2*budget+64<<20 && !harness.Race() {
			t.Errorf("that is more than twice the budget plus 64 MiB")
		}
	}

	// A node that restarts over the budget must come back too.
	c.Nodes[0].Kill()
	c.Nodes[0].Restart()
	jobs.WorkOff(c.Nodes[0])
	for _, n := range c.Nodes {
		client := wire.Faktory(t, n.Faktory())
		harness.Eventually(t, n.Name+" to take jobs again", func() error { return jobs.Push(client) })
	}
}

func peakMemory(t *testing.T, n *harness.Node) (bytes int) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.PID()))
	if err != nil {
		harness.Missing(t, "/proc")
	}
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	_, err = fmt.Sscan(peak, &bytes)
	must.Succeed(t, err)
	return bytes << 10
}
