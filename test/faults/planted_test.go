package faults

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"trivet/test/faults/overlay"
)

// maxSearchRounds bounds the search for a planted bug. Some show only if a fault hits at the right moment.
const maxSearchRounds = 6

// A plantedBug is a patch that breaks a promise, a fault that brings it out, and the verdict it must get.
type plantedBug struct {
	name    string
	patch   overlay.Patch
	also    []overlay.Patch // if it takes more than one
	fault   string
	verdict string // a pattern
	flags   []string
	proxies bool
	long    bool // the fault must last until a node is declared dead
	nodes   int  // 3 if not given
}

// lostWrite is what the checkers say of an acknowledged write that is gone.
const lostWrite = "not linearizable|jobs were lost|a fence"

var plantedBugs = []plantedBug{
	{
		name:  "read-without-barrier",
		patch: overlay.Patch{File: "cluster/command_read.go", Old: "if !n.cfg.StaleReads {", New: "if false {"},
		fault: "pause-minority", verdict: "(registers|counters|lists): .* is not linearizable",
	},
	{
		name:  "no-deduplication",
		patch: overlay.Patch{File: "fsm/nodes.go", Old: "seq != node.LastSeq+1", New: "seq > node.LastSeq+1"},
		fault: "strand-leader", nodes: 5, verdict: "not linearizable|twice in one reservation|invented or repeated|different run keys",
	},
	{
		name: "acknowledge-before-commit",
		patch: overlay.Patch{
			File: "transport/faktory/produce.go",
			Old:  "jobops.Push(ctx, s.client, &job)",
			New:  "func() error { cluster.Submit(s.client, &jobs.Push{Jobs: []jobs.Packed{job.Pack()}}); return nil }()",
		},
		fault: "kill-in-turn", verdict: "jobs were lost",
	},
	{
		name: "follower-fires",
		patch: overlay.Patch{
			File: "runners/dispatcher.go",
			Old:  "case schedule.RunsWaiting:",
			New: `case schedule.RunsWaiting:
				var attempts []schedule.Attempt
				d.node.Peek(func(m *fsm.Machine) {
					tx := &op.Tx{Now: m.Now(), Index: m.Index(), MayRun: !d.leading.Load()}
					attempts, _ = (&schedule.Claim{Leader: 1, Slots: 16}).Apply(m.Clone().Schedule, tx)
				})
				for _, attempt := range attempts {
					d.start(attempt)
				}`,
		},
		fault: "jump-clock", verdict: "fired again though no leader was lost",
	},
	{
		name:  "lease-ends-early",
		patch: overlay.Patch{File: "cluster/leader_clock.go", Old: "c.base.Add(time.Since(c.baseAt))", New: "c.base.Add(2 * time.Since(c.baseAt))"},
		fault: "kill-minority", verdict: "too many holders",
	},
	{
		name:  "field-missing-from-snapshots",
		patch: overlay.Patch{File: "fsm/snapshot.go", Old: "codec.Uint(c, &h.lastFence)", New: ""},
		fault: "kill-until-compacted", verdict: "(?s)trivet verify failed.*locks: .*a fence",
	},
	{
		name:  "leader-trusts-its-clock",
		patch: overlay.Patch{File: "cluster/leader_clock.go", Old: "<= t.node.cfg.ClockTolerance", New: ">= 0"},
		fault: "leader-clock-ahead", verdict: "a job fired .* early",
	},
	{
		name:  "gap-goes-unnoticed",
		patch: overlay.Patch{File: "cluster/command_events.go", Old: "n.events.gap()", New: ""},
		fault: "pause-until-compacted", verdict: "a subscriber missed an event",
	},
	{
		// No snapshot outruns the log, so that a cluster is left to ask.
		name:  "log-is-not-synced",
		patch: overlay.Patch{File: journalSource, Old: "if err := j.sync(); err != nil {", New: "if err := error(nil); err != nil {"},
		fault: "cut-power-all", verdict: lostWrite,
		flags: []string{"--snapshot-entries=1000000"},
	},
	{
		name:  "follower-commits-before-the-leaders-sync",
		patch: overlay.Patch{File: "cluster/consensus/early.go", Old: "l.synced.Load()", New: "l.stored.Load()"},
		fault: "lose-unsynced-entry", verdict: lostWrite,
	},
	{
		name:  "follower-commits-without-a-majority",
		patch: overlay.Patch{File: "cluster/consensus/early.go", Old: "earlyVoters = 3", New: "earlyVoters = 5"},
		fault: "strand-leader", verdict: lostWrite + "|trivet verify failed", nodes: 5,
	},
	{
		name:  "slow-leader-stays",
		patch: overlay.Patch{File: "cluster/membership/giveway.go", Old: "took*slowDiskFactor <= h.StoreTime", New: "took < 0"},
		fault: "slow-leader-disk", verdict: "no majority served",
	},
	{
		name:  "unreachable-leader-stays",
		patch: overlay.Patch{File: "cluster/membership/giveway.go", Old: "!m.Linked && m.Silence >= unreachableAfter", New: "false"},
		fault: "block-leader-port", verdict: "no majority served",
	},
	{
		name:  "stale-voter-refuses-newcomer",
		patch: overlay.Patch{File: "cluster/consensus/votes.go", Old: "request.ID = []byte(id)", New: ""},
		also:  []overlay.Patch{{File: "cluster/consensus/votes.go", Old: "len(voters) > 0", New: "false"}},
		fault: "replace-member-while-down", verdict: "no majority served",
	},
	{
		name:  "one-append-at-a-time",
		patch: overlay.Patch{File: "cluster/consensus/transport.go", Old: "last := request.Prev", New: "t.appending.Lock(); defer t.appending.Unlock(); last := request.Prev"},
		also: []overlay.Patch{
			{File: "cluster/consensus/transport.go", Old: "type transport struct {", New: "type transport struct { appending sync.Mutex"},
		},
		fault: "slow-follower-disk", verdict: "no majority served",
	},
	{
		name:  "expiry-allows-no-delay",
		patch: overlay.Patch{File: "cluster/link/ends.go", Old: "batch.Expires.Sub(*began)", New: "time.Since(*began) + 9*time.Millisecond"},
		fault: "delay", verdict: "no majority served",
	},
	{
		name:  "unfinished-snapshot-stays",
		patch: overlay.Patch{File: snapshotSource, Old: `removeSnapshots(dir, "*"+unfinishedSuffix)`, New: "nil"},
		fault: "cut-power-in-snapshot", verdict: "has kept the unfinished snapshot",
	},
	{
		name:  "late-close-releases-lock",
		patch: overlay.Patch{File: "cluster/command_client.go", Old: "how = op.KeepGrants", New: ""},
		fault: "abandon-frozen-node", verdict: "has lost its lock",
	},
	{
		name:  "late-fetch-takes-job",
		patch: overlay.Patch{File: "transport/faktory/fetchwaiter.go", Old: "w.client.Overdue(w.began) &&", New: "false &&"},
		fault: "abandon-frozen-node", verdict: "has stranded a job",
	},
	{
		name:  "resumed-command-runs-again",
		patch: overlay.Patch{File: "cluster/resume/past.go", Old: "return result, Ran", New: "return fsm.Result{}, NotRun"},
		fault: "deafen-proxies", proxies: true, verdict: "not linearizable|twice in one reservation|invented or repeated|lost or invented",
	},
	{
		name:  "resumed-command-is-forgotten",
		patch: overlay.Patch{File: "cluster/resume/past.go", Old: "return result, Ran", New: "return fsm.Result{}, Unknown"},
		fault: "deafen-proxies", proxies: true, verdict: "clients of a proxy were interrupted",
	},
	{
		name:  "old-node-is-not-shut-out",
		patch: overlay.Patch{File: "fsm/relay.go", Old: "!m.Proxied.Carries(r.Conn, r.Epoch)", New: "false"},
		fault: "delay-behind-proxies", proxies: true, verdict: "enqueued twice|not linearizable|twice in one reservation|invented or repeated|lost or invented|too many holders",
	},
	{
		name:  "rate-runs-fast",
		patch: overlay.Patch{File: "fsm/jobs/rate.go", Old: ".due.Add(rate.interval())}", New: ".due.Add(rate.interval() / 2)}"},
		fault: "kill-minority", verdict: "the rate was exceeded",
	},
	{
		name:  "group-keeps-its-turn",
		patch: overlay.Patch{File: "fsm/jobs/groups.go", Old: "g.turn = o.lastTurn\n", New: "\n"},
		fault: "kill-minority", verdict: "a group starved",
	},
	{
		name:  "group-has-a-slot-too-many",
		patch: overlay.Patch{File: "fsm/jobs/groups.go", Old: ">= p.GroupConcurrency", New: "> p.GroupConcurrency"},
		fault: "kill-minority", verdict: "concurrency was exceeded",
	},
	{
		name:  "lost-node-loses-its-workers",
		patch: overlay.Patch{File: "fsm/jobs/rescue.go", Old: "\t\t\tw.deadline = op.Never\n", New: "\t\t\tw.deadline = tx.Elapsed\n"},
		fault: "pause-minority", long: true, verdict: "kept beating was rescued",
	},
}

func (bug plantedBug) patches() []overlay.Patch {
	return slices.Concat(hookPatches, []overlay.Patch{bug.patch}, bug.also)
}

// TestPatchesFit is a quick check for whoever edits the lines that the patches name.
func TestPatchesFit(t *testing.T) {
	for _, bug := range plantedBugs {
		overlay.Write(t, bug.patches())
	}
}

// TestPlantedBugs shows that the checkers can fail, and that a failed round leaves its evidence.
func TestPlantedBugs(t *testing.T) {
	if !*plant {
		t.Skip("`make planted-bugs` runs it")
	}
	for _, bug := range plantedBugs {
		t.Run(bug.name, func(t *testing.T) {
			t.Parallel()
			binary := overlay.Build(t, "trivet-"+bug.name, bug.patches())
			caught := false
			for i := uint64(0); i < maxSearchRounds && !caught && !t.Failed(); i++ {
				t.Run(fmt.Sprint("seed=", *firstSeed+i), func(t *testing.T) { caught = bug.search(t, *firstSeed+i, binary) })
			}
			if !caught {
				t.Errorf("no round's verdict matched %q", bug.verdict)
			}
		})
	}
}

func (bug plantedBug) search(t *testing.T, seed uint64, binary string) (caught bool) {
	r := newRound(t, seed, cmp.Or(bug.nodes, 3), binary, bug.flags...)
	r.onlyLongFaults = bug.long
	if bug.proxies {
		r.useProxies()
	}
	verdict := fmt.Sprint(r.run(func() { r.suffer(faultNamed(bug.fault)) }))
	t.Logf("the verdict: %s", verdict)

	dir := t.TempDir()
	r.saveEvidence(dir)
	evidence := []string{"verdict.txt", "history.jsonl", "n1.log"}
	if strings.Contains(verdict, "not linearizable") {
		evidence = append(evidence, "linearization.html")
	}
	for _, name := range evidence {
		if content, err := os.ReadFile(filepath.Join(dir, name)); len(content) == 0 {
			t.Errorf("the evidence lacks %s: %v", name, err)
		}
	}
	return regexp.MustCompile(bug.verdict).MatchString(verdict)
}
