package faults

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"trivet/test/harness"
)

// A layer is what a fault acts on. Faults of different layers can be combined.
type layer int

const (
	onNetwork layer = iota
	onClock
	onProcess
	onMembership // needs a majority throughout, so it comes alone
)

type fault struct {
	name  string
	layer layer
	// tolerated means that the cluster must make progress during this fault, if it is the only one.
	tolerated bool
	// inject starts the fault, calls meanwhile, checks that the fault took hold, and ends it.
	inject func(s *scene, meanwhile func())
}

var allFaults = []fault{
	{"isolate-leader", onNetwork, true, isolateLeader},
	{"split", onNetwork, true, split},
	{"deaf-leader", onNetwork, true, deafenLeader},
	{"mute-follower", onNetwork, true, muteFollower},
	{"bridge", onNetwork, true, bridge},
	{"block-follower-port", onNetwork, true, on((*scene).aMinority, blockPort)},
	{"delay", onNetwork, true, delayMessages},
	{"flap", onNetwork, false, flap},
	{"lose-packets", onNetwork, false, losePackets},

	{"leader-clock-ahead", onClock, true, leaderClockAhead},
	{"jump-clock", onClock, true, jumpClock},

	{"kill-leader", onProcess, true, on((*scene).theLeader, kill)},
	{"kill-minority", onProcess, true, on((*scene).aMinority, kill)},
	{"kill-all", onProcess, false, on((*scene).all, kill)},
	{"kill-in-turn", onProcess, false, killInTurn},
	{"pause-leader", onProcess, true, on((*scene).theLeader, pause)},
	{"pause-minority", onProcess, true, on((*scene).aMinority, pause)},
	{"fill-disk", onProcess, true, fillDisk},
	{"cut-power-leader", onProcess, true, on((*scene).theLeader, cutPower(0.5))},
	{"cut-power-all", onProcess, false, on((*scene).all, cutPower(1))},

	{"wipe", onMembership, true, wipe},
	{"replace-member", onMembership, false, replaceMember},
	{"rolling-restart", onMembership, false, rollingRestart},
	{"kill-until-compacted", onMembership, true, untilCompacted(kill)},
	{"pause-until-compacted", onMembership, true, untilCompacted(pause)},
}

func faultNamed(name string) fault {
	return allFaults[slices.IndexFunc(allFaults, func(f fault) bool { return f.name == name })]
}

// A scene is the cluster as it was just before a set of faults.
type scene struct {
	*round
	leader    *harness.Node
	followers []*harness.Node // in random order
	endings   []func()        // of faults that must outlast the others
}

func (s *scene) all() []*harness.Node       { return slices.Concat(s.theLeader(), s.followers) }
func (s *scene) theLeader() []*harness.Node { return []*harness.Node{s.leader} }
func (s *scene) anyNode() *harness.Node     { return s.all()[s.rand.IntN(len(s.members))] }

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
	s := &scene{round: r, leader: r.cluster.Leader()}
	s.followers = slices.DeleteFunc(slices.Clone(r.members), func(n *harness.Node) bool { return n == s.leader })
	r.rand.Shuffle(len(s.followers), func(i, j int) { s.followers[i], s.followers[j] = s.followers[j], s.followers[i] })

	// Always longer than a lease, and at times long enough for a node to be declared dead.
	length := 2500 * time.Millisecond
	if r.rand.IntN(4) == 0 {
		length = 7 * time.Second
	}
	step := func() {
		over := time.After(length)
		if len(faults) == 1 && faults[0].tolerated {
			r.requireProgress("into " + faults[0].name)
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
}

// drawFaults picks one fault, or up to one of each layer.
func (r *round) drawFaults() []fault {
	usable := slices.DeleteFunc(slices.Clone(allFaults), func(f fault) bool { return f.layer == onNetwork && r.network == nil })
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
	return a.layer == b.layer || a.layer == onMembership || b.layer == onMembership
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
