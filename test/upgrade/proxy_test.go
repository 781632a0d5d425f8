package upgrade_test

import (
	"testing"

	"trivet/fsm/op"
	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

func TestTheProxyRelaysUntilTheLevelLetsItResume(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3, harness.UseBinary(oldBinary(t)), harness.Flags("--max-feature-level=2"))
	proxy := c.Proxy()
	var want int64
	count := func(client *wire.DflockdClient) {
		t.Helper()
		got, err := client.Incr("n", 1)
		must.Succeed(t, err)
		want++
		if got != want {
			t.Fatalf("the counter is %d, want %d", got, want)
		}
	}
	// Each new connection finds a ready node, be that the release or this build held at its level.
	for _, flags := range [][]string{{"--max-feature-level=2"}, nil} {
		for _, n := range c.Nodes {
			n.Kill()
			c.Behind(proxy)
			proxy.WaitReady()
			count(wire.Dflockd(t, proxy.Dflockd()))
			n.Binary, n.Flags = "", flags
			n.Restart()
		}
	}
	harness.WaitFor(t, "the level to rise", func() bool { return levelOf(t, proxy) == op.MaxLevel })
	proxy.WaitLog("using a node")
	client := wire.Dflockd(t, proxy.Dflockd())
	count(client)
	c.Behind(proxy).Kill()
	count(client)
}
