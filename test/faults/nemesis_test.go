package faults

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"trivet/test/faults/hooks"
	"trivet/test/faults/workload"
	"trivet/test/harness"
)

// A layer is what a fault acts on. Faults of different layers can be combined.
type layer int

const (
	onNetwork layer = iota
	onClock
	onProcess
	alone // needs a majority throughout, so it is combined with nothing
	onAll // acts on the network and on processes, and is combined with nothing either
)

type fault struct {
	name  string
	layer layer
	// serveWithin is how soon after the fault's start a majority must serve, if it is the only fault.
	serveWithin time.Duration
	// inject starts the fault, calls meanwhile, checks that the fault took hold, and ends it.
	inject func(s *scene, meanwhile func())
}

const (
	// outage is the serveWithin of a fault that may leave no healthy majority.
	outage = 0
	// sickLeaderLimit adds the time that a leader may take to find that it is of no use.
	sickLeaderLimit = 10*time.Second + progressLimit
)

var allFaults = []fault{
	{"isolate-leader", onNetwork, progressLimit, isolateLeader},
	{"split", onNetwork, progressLimit, split},
	{"deaf-leader", onNetwork, progressLimit, deafenLeader},
	{"mute-follower", onNetwork, progressLimit, muteFollower},
	{"bridge", onNetwork, progressLimit, bridge},
	{"block-leader-port", onNetwork, sickLeaderLimit, on((*scene).theLeader, blockPort)},
	{"block-follower-port", onNetwork, progressLimit, on((*scene).aMinority, blockPort)},
	{"delay", onNetwork, progressLimit, delayMessages},
	{"strand-leader", onNetwork, progressLimit, strandLeader},
	{"cut-proxies", onNetwork, progressLimit, cutProxies},
	{"deafen-proxies", onNetwork, progressLimit, deafenProxies},
	{"delay-behind-proxies", onNetwork, progressLimit, delayBehindProxy},
	{"flap", onNetwork, outage, flap},
	{"lose-packets", onNetwork, outage, losePackets},

	{"leader-clock-ahead", onClock, progressLimit, leaderClockAhead},
	{"jump-clock", onClock, progressLimit, jumpClock},

	{"kill-leader", onProcess, progressLimit, on((*scene).theLeader, kill)},
	{"kill-minority", onProcess, progressLimit, on((*scene).aMinority, kill)},
	{"kill-all", onProcess, outage, on((*scene).all, kill)},
	{"kill-in-turn", onProcess, outage, killInTurn},
	{"pause-leader", onProcess, progressLimit, on((*scene).theLeader, pause)},
	{"pause-minority", onProcess, progressLimit, on((*scene).aMinority, pause)},
	{"kill-behind-proxies", onProcess, progressLimit, on((*scene).behindAProxy, kill)},
	{"fill-disk-behind-proxies", onProcess, progressLimit, on((*scene).behindAProxy, fillDisk)},
	{"pause-behind-proxies", onProcess, progressLimit, on((*scene).behindAProxy, pause)},
	{"fill-disk", onProcess, progressLimit, on((*scene).anyOne, fillDisk)},
	{"slow-leader-disk", onProcess, sickLeaderLimit, on((*scene).theLeader, slowDisk)},
	{"slow-follower-disk", onProcess, progressLimit, on((*scene).aMinority, slowDisk)},
	{"cut-power-leader", onProcess, progressLimit, on((*scene).theLeader, cutPower(0.5))},
	{"cut-power-all", onProcess, outage, on((*scene).all, cutPower(1))},

	{"wipe", alone, progressLimit, wipe},
	{"replace-member", alone, progressLimit, replaceMember},
	{"replace-member-while-down", alone, progressLimit, replaceMemberWhileDown},
	{"rolling-restart", alone, progressLimit, rollingRestart},
	{"cut-power-in-snapshot", alone, progressLimit, cutPowerAt(hooks.HalfWritten)},
	{"cut-power-after-snapshot", alone, progressLimit, cutPowerAt(hooks.JustFinished)},
	{"abandon-frozen-node", alone, progressLimit, abandonFrozenNode},
	{"kill-until-compacted", alone, progressLimit, untilCompacted(kill)},
	{"pause-until-compacted", alone, progressLimit, untilCompacted(pause)},

	{"lose-unsynced-entry", onAll, outage, loseUnsyncedEntry},
}

func (f fault) needsNetwork() bool { return f.layer == onNetwork || f.layer == onAll }
func (f fault) needsProxies() bool { return strings.HasSuffix(f.name, "-proxies") }

func faultNamed(name string) fault {
	return allFaults[slices.IndexFunc(allFaults, func(f fault) bool { return f.name == name })]
}

// A scene is the cluster as it was just before a set of faults.
type scene struct {
	*round
	leader    *harness.Node
	followers []*harness.Node // in random order
	endings   []func()        // of faults that must outlast the others
	outage    bool            // the faults may leave no healthy majority, if only for a moment
}

func (s *scene) all() []*harness.Node       { return slices.Concat(s.theLeader(), s.followers) }
func (s *scene) theLeader() []*harness.Node { return []*harness.Node{s.leader} }
func (s *scene) anyNode() *harness.Node     { return s.all()[s.rand.IntN(len(s.members))] }
func (s *scene) anyOne() []*harness.Node    { return []*harness.Node{s.anyNode()} }

// aMinority returns as many followers as the cluster can lose.
func (s *scene) aMinority() []*harness.Node { return s.followers[:len(s.followers)/2] }

func on(victims func(*scene) []*harness.Node, inject func(*scene, []*harness.Node, func())) func(*scene, func()) {
	return func(s *scene, meanwhile func()) { inject(s, victims(s), meanwhile) }
}

// suffer injects faults together, each within the one before, then waits until the cluster is whole.
// After a broken promise it does nothing, so that the evidence ends there.
func (r *round) suffer(faults ...fault) {
	if r.verdict != nil {
		return
	}
	began := r.history.Now()
	s := &scene{round: r, leader: r.cluster.Leader(), outage: len(faults) > 1 || faults[0].serveWithin == outage}
	s.followers = slices.DeleteFunc(slices.Clone(r.members), func(n *harness.Node) bool { return n == s.leader })
	r.rand.Shuffle(len(s.followers), func(i, j int) { s.followers[i], s.followers[j] = s.followers[j], s.followers[i] })

	// Always longer than a lease, and at times long enough for a node to be declared dead.
	length := 2500 * time.Millisecond
	if r.rand.IntN(4) == 0 || r.onlyLongFaults {
		length = 7 * time.Second
	}
	step := func() {
		over := time.After(length)
		if len(faults) == 1 && faults[0].serveWithin != outage {
			r.requireService(faults[0].serveWithin, faults[0].name)
		}
		<-over
	}
	var names []string
	for _, f := range slices.Backward(faults) {
		inner := step
		step = func() { f.inject(s, inner) }
		names = slices.Insert(names, 0, f.name)
	}
	title := strings.Join(names, " + ")

	r.note("%s for %v; the leader is %s, then come %s", title, length, s.leader.Name, namesOf(s.followers))
	step()
	for _, end := range s.endings {
		end()
	}
	r.requireProgress("after " + title)
	r.waitUntilWhole()
	time.Sleep(calm)
	if s.outage {
		r.outages = append(r.outages, workload.Outage{Start: began, End: r.history.Now()})
	}
}

func (r *round) usableFaults() []fault {
	return slices.DeleteFunc(slices.Clone(allFaults), func(f fault) bool {
		return f.needsNetwork() && r.network == nil || f.needsProxies() && len(r.proxies) == 0
	})
}

// drawFaults picks one fault, or up to one of each layer.
func (r *round) drawFaults() []fault {
	usable := r.usableFaults()
	drawn := []fault{usable[r.rand.IntN(len(usable))]}
	for range r.rand.IntN(5) {
		next := usable[r.rand.IntN(len(usable))]
		if !slices.ContainsFunc(drawn, func(f fault) bool { return conflict(f, next) }) {
			drawn = append(drawn, next)
		}
	}
	slices.SortFunc(drawn, func(a, b fault) int { return int(a.layer - b.layer) })
	return drawn
}

func conflict(a, b fault) bool {
	return a.layer == b.layer || max(a.layer, b.layer) >= alone
}

// tookHold fails the round unless a fault had the effect that shows it.
func (s *scene) tookHold(effect bool, format string, args ...any) {
	if !effect {
		s.judge(fmt.Errorf("a fault did not take hold: "+format, args...))
	}
}

// expectLog returns a function that waits for the node to log text once more than it has so far.
func (s *scene) expectLog(n *harness.Node, text string) (wait func()) {
	before := strings.Count(n.Log(), text)
	return func() {
		harness.WaitFor(s, fmt.Sprintf("a fault to take hold, and %s to log %q", n.Name, text), func() bool {
			return strings.Count(n.Log(), text) > before
		})
	}
}

func namesOf(nodes []*harness.Node) string {
	var names []string
	for _, n := range nodes {
		names = append(names, n.Name)
	}
	return strings.Join(names, " ")
}
