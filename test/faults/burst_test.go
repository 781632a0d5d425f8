package faults

import (
	"errors"
	"slices"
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
	const budget, jobBytes, producersOfANode = 64 << 20, 2 << 20, 16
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
