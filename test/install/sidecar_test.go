package install

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

func TestTheSidecarsCommandLineCarriesAJob(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	list := regexp.MustCompile(`(?s)args: (\[.*?\])`).FindStringSubmatch(read(t, harness.Root(t), "scripts/sidecar.yaml"))[1]
	for i, n := range c.Nodes {
		list = strings.ReplaceAll(list, fmt.Sprintf("trivet-%d.trivet-peers", i), n.Host)
	}
	if strings.Contains(list, "trivet-") {
		t.Fatalf("it names a host that the manifest of the nodes lacks: %s", list)
	}
	proxy := c.NewProxy() // for its address
	harness.Spawn(t, harness.Command(t, append(arguments(t, list), "--bind", proxy.Host)...))
	harness.Eventually(t, "the probe to pass", proxy.Ready)
	must.Succeed(t, wire.Faktory(t, proxy.Faktory()).Push(wire.Job{ID: "j"}))
}
