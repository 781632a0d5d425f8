package soak

import (
	"flag"
	"net/http"
	"net/http/httptest"
	"os"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
)

var duration = flag.Duration("duration", 0, "how long TestSoak runs; 0 to skip it")

// shortLives has the log turn over, and what has ended go, many times in each third of a run.
var shortLives = harness.Flags("--snapshot-entries=512", "--trailing-entries=256", "--dflockd-max-idle=10s",
	"--ztick-retention=10s", "--backup-every=10s", "--backup-keep=2")

const shortRetention = `{"idle_counters_ms":10000,"finished_batches_ms":10000,"history_jobs":200,"history_ms":60000,"history_args":true}`

func TestSoak(t *testing.T) {
	if *duration == 0 {
		t.Skip("`make soak` runs it")
	}
	// The interval divides no period of the load, so that readings fall in all parts of each.
	interval := max(*duration/360, time.Second).Truncate(time.Second) + 130*time.Millisecond
	backupDir := t.TempDir()
	token := func(n *harness.Node) { n.Flags, n.Web.Token = append(n.Flags, "--http-token", adminToken), adminToken }
	cluster := harness.Start(t, 3, token, shortLives, harness.Flags("--backup-to", backupDir))
	proxy := cluster.Proxy(token, traceRuntime(interval))
	hook := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer hook.Close()

	base := client{proxy: proxy, tokens: map[string]string{}}
	setUpAccess(&base)
	fillAuditLog(&base)
	base.call(adminToken, "PUT", "/v1/retention", shortRetention)
	setUpQueues(&base)
	setUpSchedules(&base, hook.URL)
	base.hangUp()
	must.Succeed(t, base.err)

	gauges := append(proxyGauges(proxy), directoryGauge("backups", backupDir))
	for _, n := range cluster.Nodes {
		gauges = append(gauges, nodeGauges(n)...)
	}
	stop := startLoad(t.Context(), base)
	all := watch(t, gauges, interval)
	if err := stop(t.Output()); err != nil {
		t.Errorf("clients got errors, of which these were the first:\n%v", err)
	}
	if err := judge(t.Output(), all); err != nil {
		t.Error(err)
	}

	if made, err := os.ReadDir(backupDir); len(made) == 0 {
		t.Errorf("there is no backup: %v", err)
	}
	t.Log(harness.MustCLI(t, "verify", "--addr", proxy.HTTP(), "--http-token-file", harness.WriteFile(t, "token", adminToken)))
}

// watch reads the gauges for the whole duration. A reading that fails is left out, unless so many do
// that the thirds would be out of place.
func watch(t *testing.T, gauges []gauge, interval time.Duration) []series {
	all, failures := make([]series, len(gauges)), make([]error, len(gauges))
	for i, g := range gauges {
		all[i] = series{of: g.of, kind: g.kind}
	}
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	var rounds int
	for end := time.Now().Add(*duration); time.Now().Before(end); rounds++ {
		<-ticker.C
		for i, g := range gauges {
			if reading, err := g.read(); err != nil {
				failures[i] = err
			} else {
				all[i].readings = append(all[i].readings, reading)
			}
		}
	}
	for i, s := range all {
		if missed := rounds - len(s.readings); missed > rounds/20 {
			t.Errorf("%s: %d of %d readings of %s failed, the last with: %v", s.of, missed, rounds, s.kind.name, failures[i])
		}
	}
	return all
}
