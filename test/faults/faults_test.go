package faults

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"testing"
	"time"

	"trivet/test/faults/hooks"
	"trivet/test/faults/network"
	"trivet/test/faults/overlay"
	"trivet/test/harness"
)

var (
	firstSeed  = flag.Uint64("seed", 0, "the seed of the first round; 0 draws one")
	duration   = flag.Duration("duration", 30*time.Second, "how long TestRandomFaults runs")
	only       = flag.String("fault", "", "a pattern for the names of the faults that TestEachFault injects")
	prebuilt   = flag.String("binary", "", "a binary with the hooks, such as an older release's, to test in place of the working tree's")
	viaProxies = flag.Bool("proxies", false, "take the clients of every round through proxies")
	plant      = flag.Bool("plant", false, "run TestPlantedBugs, which builds a binary for each bug")
)

// longestRound keeps a history small enough to check, and gives a long run many seeds.
const longestRound = time.Minute

const (
	hooksPackage   = "trivet/test/faults/hooks"
	journalSource  = "cluster/store/journal.go"
	snapshotSource = "cluster/store/snapshots.go"
	networkSource  = "cluster/peer/network.go"
)

var hookPatches = []overlay.Patch{
	{File: "cluster/wallclock.go", Import: hooksPackage, Old: "time.Now()", New: "time.Now().Add(hooks.ClockOffset())"},
	{File: journalSource, Import: hooksPackage, Old: "j.file.WriteAt(record,", New: "hooks.WriteAt(j.file, record,"},
	{File: journalSource, Old: "err := syncData(", New: "hooks.Syncing(j.file); err := syncData("},
	{File: snapshotSource, Import: hooksPackage, Old: "s.SnapshotSink.Close()", New: "hooks.CloseSnapshot(s.SnapshotSink, s.file)"},
	{File: "fsm/machine.go", Import: hooksPackage, Old: "stamp, batches, err := decodeEntry(", New: "hooks.Applying(data); stamp, batches, err := decodeEntry("},
	{File: networkSource, Import: hooksPackage, Old: "n.socket.Accept()", New: "hooks.Delayed(n.socket.Accept())"},
	{File: networkSource, Old: "conn := socket\n", New: "socket, _ = hooks.Delayed(socket, nil); conn := socket\n"},
	{
		File: overlay.Bolt + "db.go", Import: hooksPackage,
		Old: "db.ops.writeAt = db.file.WriteAt",
		New: "db.ops.writeAt = func(b []byte, off int64) (int, error) { return hooks.WriteAt(db.file, b, off) }",
	},
	{
		File: overlay.Bolt + "bolt_linux.go", Import: hooksPackage,
		Old: "return syscall.Fdatasync(",
		New: "hooks.Syncing(db.file); return syscall.Fdatasync(",
	},
}

func TestMain(m *testing.M) {
	flag.Parse()
	if *firstSeed == 0 {
		*firstSeed = 1 + 2*rand.Uint64N(1e8) // odd, so that a single round has five nodes
	}
	os.Exit(network.Main(m))
}

func hookedBinary(t *testing.T) string {
	if *prebuilt != "" {
		return *prebuilt
	}
	if harness.Race() {
		return overlay.Build(t, "trivet-hooks-race", hookPatches, "-race")
	}
	return overlay.Build(t, "trivet-hooks", hookPatches)
}

// startHooked starts three nodes that are under no load. Their commands wait long enough for a busy machine.
func startHooked(t *testing.T, flags ...string) *harness.Cluster {
	return harness.Start(t, 3, hooked(t), harness.Flags("--commit-wait=25s"), harness.Flags(flags...))
}

// startNetworked is startHooked with each node in a network namespace of its own.
func startNetworked(t *testing.T, flags ...string) (*harness.Cluster, *network.Network) {
	links := network.New(t)
	return harness.Start(t, 3, hooked(t), links.Attach, harness.Flags("--commit-wait=25s"), harness.Flags(flags...)), links
}

// hooked makes a node obey setHooks.
func hooked(t *testing.T) harness.Option {
	binary := hookedBinary(t)
	return func(n *harness.Node) {
		n.Binary, n.Env = binary, append(n.Env, hooks.FileVariable+"="+hookFile(n))
		setHooks(t, n, hooks.Settings{})
	}
}

func setHooks(t *testing.T, n *harness.Node, settings hooks.Settings) {
	if err := settings.Write(hookFile(n)); err != nil {
		t.Fatal(err)
	}
}

// TestEachFault puts three nodes through every fault once, in an order drawn from the seed.
func TestEachFault(t *testing.T) {
	for name, onNetworkAlone := range map[string]bool{"network": true, "nodes": false} {
		t.Run(name, func(t *testing.T) {
			faults := slices.DeleteFunc(slices.Clone(allFaults), func(f fault) bool {
				return f.needsNetwork() != onNetworkAlone || !regexp.MustCompile(*only).MatchString(f.name) ||
					f.needsProxies() && !*viaProxies
			})
			if len(faults) == 0 {
				t.Skip("-fault names none of these")
			}
			if onNetworkAlone {
				network.Need(t)
			}
			r := newRound(t, *firstSeed, 3, hookedBinary(t))
			if *viaProxies {
				r.useProxies()
			}
			if err := r.run(func() {
				for _, i := range r.rand.Perm(len(faults)) {
					r.suffer(faults[i])
				}
			}); err != nil {
				t.Error(err)
			}
		})
	}
}

// TestRandomFaults runs rounds of combined faults with consecutive seeds, on five nodes for an odd
// seed and on three for an even one. Two seeds of every four use proxies. Without root, it
// leaves out the network's faults.
func TestRandomFaults(t *testing.T) {
	binary := hookedBinary(t)
	rounds := int64((*duration + longestRound - 1) / longestRound)
	for seed := *firstSeed; seed < *firstSeed+uint64(rounds); seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			r := newRound(t, seed, 3+2*int(seed%2), binary)
			if *viaProxies || seed%4 >= 2 {
				r.useProxies()
			}
			if err := r.run(func() {
				for r.history.Now() < *duration/time.Duration(rounds) && r.verdict == nil {
					r.suffer(r.drawFaults()...)
				}
			}); err != nil {
				t.Error(err)
			}
		})
	}
}
