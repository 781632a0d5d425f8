package faults

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"trivet/test/faults/history"
	"trivet/test/faults/hooks"
	"trivet/test/faults/network"
	"trivet/test/faults/workload"
	"trivet/test/harness"
)

const (
	// calm is the time between faults, in which clients see what the last one did.
	calm = 700 * time.Millisecond
	// With so few entries between snapshots and behind them, compaction runs all the time, and a
	// node that is away for some seconds needs a snapshot.
	snapshotEntries, trailingEntries = 100, 400
)

// A round is one cluster's life under load and faults.
type round struct {
	*testing.T
	seed      uint64
	rand      *rand.Rand
	cluster   *harness.Cluster
	network   *network.Network // nil without root
	members   []*harness.Node
	proxies   []*harness.Node // one for each of the first members, if the clients use them
	outages   []workload.Outage
	hooks     map[*harness.Node]hooks.Settings
	targets   atomic.Pointer[[]workload.Target]
	workloads []workload.Workload
	history   *history.Recorder
	verdict   error // every broken promise so far

	onlyLongFaults bool
}

func newRound(t *testing.T, seed uint64, size int, binary string, flags ...string) *round {
	r := &round{
		T: t, seed: seed, rand: rand.New(rand.NewPCG(seed, 0)), hooks: map[*harness.Node]hooks.Settings{},
		workloads: workload.All(), history: history.NewRecorder(),
	}
	if network.Available() {
		r.network = network.New(t)
	}
	r.cluster = harness.New(t, size, harness.UseBinary(binary), r.equip, harness.Flags(flags...))
	t.Cleanup(func() {
		if t.Failed() {
			dir := filepath.Join(harness.Root(t), "bin", "faults", t.Name())
			r.saveEvidence(dir)
			t.Logf("the evidence is in %s", dir)
		}
	})
	t.Logf("seed %d, %d nodes", seed, size)
	r.setMembers(r.cluster.Nodes)
	r.cluster.Start()
	return r
}

func (r *round) equip(n *harness.Node) {
	n.Env = append(n.Env, workload.NodeVariable+"="+n.Name, hooks.FileVariable+"="+hookFile(n))
	n.Flags = append(n.Flags, fmt.Sprint("--snapshot-entries=", snapshotEntries), fmt.Sprint("--trailing-entries=", trailingEntries))
	n.Flags = append(n.Flags, "--drain-timeout=2s") // some workloads hold jobs on purpose, which a stop would wait for
	r.changeHooks(n, func(*hooks.Settings) {})
	if r.network != nil {
		r.network.Attach(n)
	}
}

func hookFile(n *harness.Node) string { return n.DataDir + ".hooks" }

func (r *round) changeHooks(n *harness.Node, change func(*hooks.Settings)) {
	settings := r.hooks[n]
	change(&settings)
	r.hooks[n] = settings
	setHooks(r.T, n, settings)
}

func (r *round) setMembers(members []*harness.Node) {
	r.members = slices.Clone(members)
	var targets []workload.Target
	for i, n := range members {
		entry := n
		if len(r.proxies) > 0 {
			entry = r.proxies[i%len(r.proxies)]
		}
		targets = append(targets, workload.Target{
			Name: n.Name, Faktory: entry.Faktory(), Dflockd: entry.Dflockd(), Ztick: entry.Ztick(), Request: n.Request,
			Term: func() (uint64, error) {
				status, err := n.Status()
				if err == nil && status.LeaderID == "" {
					err = errors.New("no leader")
				}
				return status.Term, err
			},
		})
	}
	r.targets.Store(&targets)
}

// run keeps the workloads going while script injects faults, and returns the verdict.
func (r *round) run(script func()) error {
	stage := &workload.Stage{
		Seed: r.seed, History: r.history, Dir: r.TempDir(),
		Targets: func() []workload.Target { return *r.targets.Load() },
	}
	stop, err := stage.Start(r.Context(), r.workloads)
	if err != nil {
		return err
	}
	defer stop()
	time.Sleep(calm)
	script()
	stop()

	r.judge(stage.Finish(r.Context(), r.workloads))
	if result := harness.CLI(r, "verify", "--addr", r.members[0].HTTP()); result.Code != 0 {
		r.judge(fmt.Errorf("trivet verify failed: %s%s", result.Stdout, result.Stderr))
	}
	ops := r.history.Ops()
	for _, w := range r.workloads {
		r.judge(w.Judge(ops))
	}
	if len(r.proxies) > 0 {
		r.judge(workload.CheckUninterrupted(ops, r.outages))
	}
	outcomes := map[history.Outcome]int{}
	for _, op := range ops {
		outcomes[op.Outcome]++
	}
	r.Logf("operations: %v", outcomes)
	return r.verdict
}

func (r *round) judge(err error) { r.verdict = errors.Join(r.verdict, err) }

// note puts a line in the test's log and in the history.
func (r *round) note(format string, args ...any) {
	r.Helper()
	now, text := r.history.Now(), fmt.Sprintf(format, args...)
	r.Logf("%6.2fs %s", now.Seconds(), text)
	r.history.Add(history.Op{Workload: "faults", Verb: "note", Arg: text, Start: now, End: now, Outcome: history.OK})
}

// waitUntilWhole waits until every member serves and votes, and nobody else is a member.
func (r *round) waitUntilWhole() {
	for _, n := range r.members {
		n.WaitReady()
		if err := harness.Poll(harness.Timeout, func() error { return write(n) }); err != nil {
			r.judge(fmt.Errorf("%s takes no writes after the fault: %w", n.Name, err))
		}
	}
	harness.Eventually(r, "all members to vote", func() error {
		status, err := r.cluster.Leader().Status()
		if err == nil && (len(status.Members) != len(r.members) || status.Voters() != len(r.members)) {
			err = fmt.Errorf("the members are %+v", status.Members)
		}
		return err
	})
}

func (r *round) saveEvidence(dir string) {
	failures := []error{
		os.RemoveAll(dir),
		os.MkdirAll(dir, 0o755),
		os.WriteFile(filepath.Join(dir, "verdict.txt"), fmt.Appendf(nil, "%s, seed %d\n%v\n", r.Name(), r.seed, r.verdict), 0o644),
		r.history.Ops().Save(filepath.Join(dir, "history.jsonl")),
	}
	for _, n := range slices.Concat(r.cluster.Nodes, r.proxies) {
		failures = append(failures, os.WriteFile(filepath.Join(dir, n.Name+".log"), []byte(n.Log()), 0o644))
	}
	if violation, ok := errors.AsType[*workload.NotLinearizableError](r.verdict); ok {
		failures = append(failures, violation.Draw(filepath.Join(dir, "linearization.html")))
	}
	if err := errors.Join(failures...); err != nil {
		r.Error(err)
	}
}
