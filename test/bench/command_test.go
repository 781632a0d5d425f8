package bench_test

import (
	"bufio"
	"encoding/json"
	"strings"
	"syscall"
	"testing"
	"time"

	"trivet/cmd/trivet/cli/bench"
	"trivet/test/harness"
	"trivet/test/wire"
)

func benchCLI(t *testing.T, args ...string) (report bench.Report) {
	t.Helper()
	if err := json.Unmarshal([]byte(harness.MustCLI(t, append([]string{"bench", "--json"}, args...)...)), &report); err != nil {
		t.Fatal(err)
	}
	return report
}

// stored counts the jobs in a queue, the keys and the schedules.
func stored(t *testing.T, n *harness.Node, queue string) [3]int {
	t.Helper()
	var info struct {
		Faktory struct{ Queues map[string]int }
	}
	var stats struct {
		Entries []json.RawMessage `json:"kv_entries"`
	}
	infoText, _ := wire.Faktory(t, n.Faktory()).Do("INFO")
	statsText, _ := wire.Dflockd(t, n.Dflockd()).OK("stats", "_", "")
	schedules, err := wire.Ztick(t, n.Ztick()).Query("bench-")
	if err != nil || json.Unmarshal([]byte(infoText), &info) != nil || json.Unmarshal([]byte(statsText), &stats) != nil {
		t.Fatalf("got %q, %q, %v", infoText, statsText, err)
	}
	return [3]int{info.Faktory.Queues[queue], len(stats.Entries), len(schedules)}
}

func TestEveryWorkloadRunsAndCleansUp(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	hosts := strings.Join(c.Addrs(func(n *harness.Node) string { return n.Host }), ",")
	for _, workload := range []string{"jobs", "push", "locks", "contended", "kv", "schedules"} {
		r := benchCLI(t, workload, "--addr", hosts, "-c", "7", "-n", "100", "--keys", "30")
		if r.Rounds != 100 || len(r.Addrs) != 3 || r.PerSecond <= 0 || r.Latency.P50 <= 0 || r.Latency.Max < r.Latency.P99 {
			t.Errorf("%s: got %+v", workload, r)
		}
		if left := stored(t, c.Nodes[0], r.Name); left != [3]int{} {
			t.Errorf("%s left %v", workload, left)
		}
	}
	if table := harness.MustCLI(t, "bench", "contended", "--addr", c.Nodes[0].DflockdReleased(), "-c", "3", "-d", "100ms"); !strings.Contains(table, "rounds/s") {
		t.Errorf("got %q", table)
	}

	for _, workload := range []string{"push", "jobs", "kv", "schedules"} {
		benchCLI(t, workload, "--addr", hosts, "-c", "7", "-n", "50", "--keys", "30", "--name", "kept", "--keep")
	}
	if kept := stored(t, c.Nodes[0], "bench-kept"); kept != [3]int{50, 30, 30} {
		t.Errorf("kept %v", kept)
	}
}

func TestInterruptedRunReportsAndCleansUp(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, 1).Nodes[0]
	var report strings.Builder
	cmd := harness.Command(t, "bench", "push", "--addr", n.Host, "-c", "1", "-d", time.Minute.String(), "--name", "q")
	cmd.Stdout = &report
	progress, err := cmd.StderrPipe()
	if err != nil {
		t.Fatal(err)
	}
	process := harness.Spawn(t, cmd)
	if line, _ := bufio.NewReader(progress).ReadString('\n'); !strings.Contains(line, "rounds") {
		t.Fatalf("got %q in place of progress", line)
	}
	process.Signal(syscall.SIGINT)
	if code := process.Wait(); code != 0 || !strings.Contains(report.String(), "rounds/s") || stored(t, n, "bench-q") != [3]int{} {
		t.Errorf("exit code %d, report %q, left %v", code, report.String(), stored(t, n, "bench-q"))
	}
}

func TestSecretsAndTLS(t *testing.T) {
	t.Parallel()
	const secret, wrong = "open sesame", "not-the-secret"
	c := harness.New(t, 1, harness.Env("FAKTORY_PASSWORD="+secret, "DFLOCKD_AUTH_TOKEN="+secret))
	n := c.Nodes[0]
	cert := harness.SelfSigned(t, n.Host)
	tokens := harness.WriteFile(t, "auth.toml", "[token.a]\nsecret = \""+secret+"\"\nnamespace = \"bench-\"\n")
	n.Flags = []string{"--tls-cert", cert.CertFile, "--tls-key", cert.KeyFile, "--plaintext", "http", "--ztick-auth-file", tokens}
	c.Start()
	for _, workload := range []string{"jobs", "locks", "schedules"} {
		args := []string{"bench", workload, "--addr", n.Host, "-c", "2", "-n", "10"}
		harness.MustCLI(t, append(args, "--tls-ca", cert.CertFile, "--secret-file", harness.WriteFile(t, "secret", secret+"\n"))...)
		got := harness.CLI(t, append(args, "--tls-ca", cert.CertFile, "--secret", wrong)...)
		if got.Code != 1 || got.Stdout != "" || !strings.Contains(got.Stderr, "login") || strings.Contains(got.Stderr, wrong) {
			t.Errorf("%s with a wrong secret: %+v", workload, got)
		}
		if got := harness.CLI(t, append(args, "--tls", "--secret", secret)...); got.Code != 3 || !strings.Contains(got.Stderr, "certificate") {
			t.Errorf("%s with an untrusted certificate: %+v", workload, got)
		}
	}
}

func TestMistakesHaveTheirExitCodes(t *testing.T) {
	t.Parallel()
	nobody := harness.FreeHost(t)
	for args, want := range map[string]int{"jobs": 3, "jogs": 2, "jobs -c 0": 2, "kv --name a*": 2, "kv --duration=-1s": 2} {
		if got := harness.CLI(t, append([]string{"bench", "--addr", nobody}, strings.Fields(args)...)...); got.Code != want {
			t.Errorf("%s: got %+v, want exit code %d", args, got, want)
		}
	}
}
