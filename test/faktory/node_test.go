// Package faktory_test runs the binary against Faktory clients.
package faktory_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

const password = "correct-horse"

func TestNodeClientAndWorkerOutliveTheLeader(t *testing.T) {
	const (
		total = 5000
		// Each connection of a worker can lose one FETCH, ACK or FAIL with its node.
		workers, connectionsEach = 8, 5
		mostLeftReserved         = workers * connectionsEach
	)
	dir := installScripts(t)
	c := harness.Start(t, 3, harness.Env("FAKTORY_PASSWORD="+password))
	url := "tcp://:" + password + "@" + balance(t, c)
	leader, admin := c.Leader(), wire.Faktory(t, c.Followers()[0].Faktory(), wire.Secret(password))
	worker := startScript(t, dir, url, "work.js", fmt.Sprint(workers), fmt.Sprint(connectionsEach))
	harness.WaitFor(t, "the workers to register", func() bool {
		info, err := admin.Info()
		return err == nil && info.Tasks["Workers"].Size == workers
	})
	producer := startScript(t, dir, url, "produce.js", fmt.Sprint(total))

	harness.WaitFor(t, "work to be under way", func() bool { return len(worker.jids()) > total/20 })
	leader.Kill()
	if pushed := len(producer.jids()); pushed == total {
		t.Fatal("the producer finished before the kill")
	}
	if code := producer.Wait(); code != 0 || len(producer.jids()) != total {
		t.Fatalf("the producer exited with %d after %d jobs", code, len(producer.jids()))
	}

	harness.Eventually(t, "all that is due to be fetched", func() error {
		// Only the jobs for an hour from now may remain, and one for each push that got no answer.
		unanswered := strings.Count(read(t, producer.stderr), "scheduled-")
		info, err := admin.Info()
		if err == nil && (info.Enqueued > 0 || info.Tasks["Scheduled"].Size > producer.count("scheduled")+unanswered) {
			err = fmt.Errorf("%+v", info)
		}
		return err
	})
	worker.Signal(syscall.SIGTERM)
	if code := worker.Wait(); code != 0 {
		t.Fatalf("the worker exited with %d", code)
	}

	found := map[string]string{}
	for _, jid := range worker.jids() {
		if found[jid] != "" {
			t.Errorf("%s was worked twice", jid)
		}
		found[jid] = "worked"
	}
	// Retries go first, so that none falls due into the queue while another set is read.
	for _, set := range []string{"retries", "dead", "scheduled"} {
		for _, jid := range emptySet(t, admin, set) {
			found[jid] = set
		}
	}
	reserved := 0
	for _, jid := range producer.jids() {
		want, _, _ := strings.Cut(jid, "-")
		if want == "plain" || want == "soon" {
			want = "worked"
		}
		switch {
		case found[jid] == want:
		case found[jid] == "" && admin.Fail(jid, "only a reserved job can fail") == nil:
			reserved++
		default:
			t.Errorf("%s was acknowledged, and is %q instead of %q", jid, found[jid], want)
		}
	}
	t.Logf("%d jobs were worked, and %d were left reserved", len(worker.jids()), reserved)
	if reserved > mostLeftReserved {
		t.Errorf("more than %d jobs were left reserved", mostLeftReserved)
	}
}

func TestNodeWorkerBehindHAProxyLivesThroughARollingRestart(t *testing.T) {
	dir := installScripts(t)
	c := harness.Start(t, 3, harness.Env("FAKTORY_PASSWORD="+password), harness.Flags("--drain-delay", "2s"))
	addr := balance(t, c)
	worker := startScript(t, dir, "tcp://:"+password+"@"+addr, "work.js", "2", "5")

	pushed := 0
	// Each push has a connection of its own, so all must be routed to a node that is serving.
	push := func() {
		client, id := wire.Faktory(t, addr, wire.Secret(password)), fmt.Sprint("job-", pushed)
		defer client.Close()
		must.Succeed(t, client.Push(wire.Job{ID: id, Type: "Succeed", Args: []any{id}}))
		pushed++
	}
	for _, n := range c.Nodes {
		n.Signal(syscall.SIGTERM)
		harness.WaitFor(t, n.Name+" to stop", func() bool { push(); return !n.Running() })
		if code := n.WaitExit(); code != 0 {
			t.Fatalf("%s exited with %d", n.Name, code)
		}
		n.Start()
		harness.WaitFor(t, n.Name+" to be ready", func() bool { push(); return n.Ready() == nil })
	}
	harness.WaitFor(t, "every job to be worked", func() bool { return len(worker.jids()) >= pushed })
	worked := worker.jids()
	slices.Sort(worked)
	if len(slices.Compact(worked)) != pushed || !worker.Running() {
		t.Fatalf("%d jobs were pushed and %d worked; the worker runs: %v", pushed, len(worker.jids()), worker.Running())
	}
}

// emptySet returns the jids in a set, which the protocol shows only by way of a queue.
func emptySet(t *testing.T, admin *wire.FaktoryClient, set string) (jids []string) {
	t.Helper()
	must.Succeed(t, admin.OK("MUTATE", map[string]string{"cmd": "requeue", "target": set}))
	info, err := admin.Info()
	must.Succeed(t, err)
	for range info.Enqueued {
		job, _, err := admin.Fetch()
		must.Succeed(t, err)
		jids = append(jids, job.ID)
	}
	return jids
}

// installScripts returns a directory that holds the scripts and their packages.
func installScripts(t *testing.T) string {
	t.Helper()
	harness.NeedProgram(t, "node")
	dir := t.TempDir()
	for _, name := range []string{"package.json", "package-lock.json", "produce.js", "trickle.js", "work.js"} {
		must.Succeed(t, os.WriteFile(filepath.Join(dir, name), []byte(read(t, filepath.Join("node", name))), 0o600))
	}
	install := exec.Command(harness.NeedProgram(t, "npm"), "ci", "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund", "--fetch-retries=0")
	install.Dir = dir
	if result := harness.Run(t, install); result.Code != 0 {
		harness.Missing(t, "npm's faktory-worker: "+result.Stderr)
	}
	return dir
}

// balance puts HAProxy in front of the cluster, since FAKTORY_URL holds one host.
func balance(t *testing.T, c *harness.Cluster) (addr string) {
	t.Helper()
	host := harness.FreeHost(t)
	addr = net.JoinHostPort(host, "7419")
	proxy := exec.Command(harness.NeedProgram(t, "haproxy"), "-db", "-f", filepath.Join(harness.Root(t), "scripts", "haproxy.cfg"))
	proxy.Env = []string{"BIND=" + host, "NODE1=" + c.Nodes[0].Host, "NODE2=" + c.Nodes[1].Host, "NODE3=" + c.Nodes[2].Host}
	harness.Spawn(t, proxy)
	harness.Eventually(t, "HAProxy", func() error {
		client, err := wire.DialFaktory(addr, wire.Secret(password))
		if err == nil {
			client.Close()
		}
		return err
	})
	return addr
}

// script is a Node process that prints one jid a line.
type script struct {
	*harness.Process
	t              *testing.T
	stdout, stderr string
}

func startScript(t *testing.T, dir, url string, args ...string) *script {
	t.Helper()
	s := &script{t: t, stdout: filepath.Join(dir, args[0]+".out"), stderr: filepath.Join(dir, args[0]+".err")}
	stdout, err := os.Create(s.stdout)
	must.Succeed(t, err)
	defer stdout.Close()
	stderr, err := os.Create(s.stderr)
	must.Succeed(t, err)
	defer stderr.Close()

	cmd := exec.Command(harness.NeedProgram(t, "node"), args...)
	cmd.Env = append(os.Environ(), "FAKTORY_PROVIDER=FAKTORY_URL", "FAKTORY_URL="+url)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, stdout, stderr
	s.Process = harness.Spawn(t, cmd)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("%s said:\n%.4000s", args[0], read(t, s.stderr))
		}
	})
	return s
}

func (s *script) jids() []string { return strings.Fields(read(s.t, s.stdout)) }

func (s *script) count(kind string) int { return strings.Count(read(s.t, s.stdout), kind+"-") }

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	must.Succeed(t, err)
	return string(text)
}
