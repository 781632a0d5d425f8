package capacity

import (
	"errors"
	"log/slog"
	"testing"

	"trivet/cluster/store"
)

const MiB = 1 << 20

func TestTheClusterIsShortOnlyWithoutAMajorityThatIsNot(t *testing.T) {
	fine, memory, disk := Report{}, Report{ShortOfMemory: true}, Report{ShortOfDisk: true}
	for name, c := range map[string]struct {
		reachable []Report
		want      Report
	}{
		"one short of three":       {[]Report{fine, fine, disk}, fine},
		"two short":                {[]Report{fine, memory, disk}, Report{ShortOfMemory: true, ShortOfDisk: true}},
		"one short and one absent": {[]Report{fine, disk}, disk},
		"two absent":               {[]Report{fine}, fine},
		"one snapshotting":         {[]Report{fine, {Snapshotting: true}, fine}, Report{Snapshotting: true}},
	} {
		if got := Combine(3, c.reachable); got != c.want {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

// A fakeNode has a disk on which each applied byte stays in the log until a snapshot.
type fakeNode struct {
	*Disk
	space store.Space
	state int64
}

func newFakeNode(diskBytes int64) *fakeNode {
	n := &fakeNode{space: store.Space{Total: diskBytes, Free: diskBytes}}
	n.Disk = NewDisk(func() (store.Space, error) { return n.space, nil }, 0, func() int64 { return n.state }, slog.New(slog.DiscardHandler))
	return n
}

// fill adds data until it is refused, with no check in between.
func (n *fakeNode) fill() {
	for n.Admits(MiB, 0) {
		n.Applied(MiB)
		n.state, n.space.Free = n.state+MiB, n.space.Free-MiB
	}
}

func (n *fakeNode) snapshot(t *testing.T) {
	t.Helper()
	if err := n.CheckSnapshot(); err != nil {
		t.Fatal(err)
	}
	// The log stays, as it does in Bolt's file.
	n.space.Free, n.space.Snapshot = n.space.Free+n.space.Snapshot-n.state, n.state
	n.Snapshotted(n.state, n.Total())
}

func TestDataIsRefusedWhileSnapshotsStillFit(t *testing.T) {
	for _, diskBytes := range []int64{64 * MiB, 1000 * MiB, 100_000 * MiB} {
		n := newFakeNode(diskBytes)
		n.fill()
		n.check()
		if !n.Short() || n.state < diskBytes/5 {
			t.Fatalf("a disk of %d took %d; short: %v", diskBytes, n.state, n.Short())
		}
		n.snapshot(t)
		n.snapshot(t)

		n.state = 0
		n.Applied(10) // the command that deleted it all
		n.rested = n.rested.AddDate(-1, 0, 0)
		n.check()
		if n.Short() || !n.Admits(MiB, 0) {
			t.Errorf("a disk of %d is still short, though the state is empty", diskBytes)
		}
	}
}

func TestCommandsOnTheirWayAndTheCommandItselfNeedRoomToo(t *testing.T) {
	n := newFakeNode(100 * MiB)
	if !n.Admits(MiB, 10*MiB) || n.Admits(MiB, 40*MiB) || n.Admits(95*MiB, 0) {
		t.Fatalf("with a headroom of %d", n.Headroom())
	}
}

func TestASnapshotThatWouldNotFitIsNotBegun(t *testing.T) {
	n := newFakeNode(100 * MiB)
	n.fill()
	n.space.Free = n.state // another program has taken the rest
	if err := n.CheckSnapshot(); !errors.Is(err, store.ErrNoRoom) {
		t.Fatal(err)
	}
	n.state = MiB
	if err := n.CheckSnapshot(); err != nil {
		t.Fatalf("once the state is small: %v", err)
	}
}

func TestMembersStartTheirSnapshotsAtDifferentPoints(t *testing.T) {
	for members := 1; members <= 7; members++ {
		earlier := 1.1
		for rank := range members {
			latest, earliest := StartingPoint(rank, members, 0), StartingPoint(rank, members, 1)
			if latest >= earlier || latest > 1 || earliest < 0.5 {
				t.Errorf("rank %d of %d starts from %v to %v, and the one before from %v", rank, members, earliest, latest, earlier)
			}
			earlier = earliest
		}
	}
}
