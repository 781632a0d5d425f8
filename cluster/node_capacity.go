package cluster

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"trivet/cluster/capacity"
	"trivet/cluster/link"
	"trivet/cluster/wake"
	"trivet/fsm"
)

// Capacity says how much room a node has for more data.
type Capacity struct {
	MemoryBudget uint64 `json:"memory_budget_bytes"` // 0 for none
	// OverBudget and ShortOfDisk are true while the node refuses commands that add data,
	// for want of its own room or of that of a majority of voters.
	OverBudget  bool `json:"over_memory_budget"`
	ShortOfDisk bool `json:"short_of_disk"`
	// DiskExhausted is true once the log has used up most of the reserve too. What can wait should then not be logged.
	DiskExhausted bool `json:"-"`
	// The file system of the data directory. Both are 0 if it does not tell.
	DiskBytes     int64 `json:"disk_size_bytes"`
	DiskFreeBytes int64 `json:"disk_free_bytes"`
	// DiskHeadroomBytes is how much more data fits, beside the room that is kept for snapshots and the log.
	DiskHeadroomBytes int64 `json:"disk_headroom_bytes"`
}

// capacityTracker is what a node knows of its own capacity and the cluster's.
type capacityTracker struct {
	memory       *capacity.Memory
	disk         *capacity.Disk
	snapshotting atomic.Bool

	ofCluster atomic.Pointer[capacity.Report] // the leader's latest; never nil
	heardAt   atomic.Pointer[time.Time]       // when that came
	ofMembers sync.Map                        // on a leader, the latest capacity.Report of each fsm.NodeID
}

func (n *Node) newCapacityTracker() *capacityTracker {
	r := &capacityTracker{
		memory: capacity.NewMemory(n.cfg.MemoryBudget, n.logger),
		disk:   capacity.NewDisk(n.store.Space, n.store.Snapshots.LatestBytes(), func() int64 { return n.replica.measure() }, n.logger),
	}
	r.hear(capacity.Report{})
	return r
}

func (r *capacityTracker) applied(entryBytes int) {
	r.memory.Applied(entryBytes)
	r.disk.Applied(entryBytes)
}

func (r *capacityTracker) report() capacity.Report {
	return capacity.Report{ShortOfMemory: r.memory.Over(), ShortOfDisk: r.disk.Short(), Snapshotting: r.snapshotting.Load()}
}

// hear takes the leader's report for the cluster.
func (r *capacityTracker) hear(cluster capacity.Report) {
	r.ofCluster.Store(&cluster)
	r.heardAt.Store(new(time.Now()))
}

// admit returns why there is no room for a command that adds data, behind backlog bytes of others.
func (r *capacityTracker) admit(bytes int, backlog int64) error {
	cluster := r.ofCluster.Load()
	switch {
	case r.memory.Over():
		return ErrMemoryBudget
	case !r.disk.Admits(bytes, backlog):
		return ErrDiskSpace
	case cluster.ShortOfMemory:
		return fmt.Errorf("%w on other nodes", ErrMemoryBudget)
	case cluster.ShortOfDisk:
		return fmt.Errorf("%w on other nodes", ErrDiskSpace)
	default:
		return nil
	}
}

// Capacity answers with or without a quorum.
func (n *Node) Capacity() Capacity {
	own, cluster := n.room.report(), n.room.ofCluster.Load()
	space, _ := n.room.disk.Space()
	return Capacity{
		MemoryBudget:  n.cfg.MemoryBudget,
		OverBudget:    own.ShortOfMemory || cluster.ShortOfMemory,
		ShortOfDisk:   own.ShortOfDisk || cluster.ShortOfDisk,
		DiskExhausted: space.Exhausted(),
		DiskBytes:     space.Total, DiskFreeBytes: space.Free, DiskHeadroomBytes: n.room.disk.Headroom(),
	}
}

// watchCapacity keeps the node's knowledge of its room current until ctx ends.
func (n *Node) watchCapacity(ctx context.Context) {
	var watchers sync.WaitGroup
	defer watchers.Wait()
	watchers.Go(func() { n.room.memory.Watch(ctx) })
	watchers.Go(func() { n.room.disk.Watch(ctx) })
	for wake.Sleep(ctx, wake.UntilTick(link.ReportPeriod)) {
		n.keepBallast()
		if term := n.term.Load(); term != nil {
			n.room.hear(term.clusterCapacity(n.origin.Node))
		} else if time.Since(*n.room.heardAt.Load()) > link.SilenceLimit {
			n.room.hear(capacity.Report{}) // there is no leader, or one of a release that sends none
		}
	}
}

// keepBallast sets room aside for the next start, once the disk is getting tight and while it still can.
func (n *Node) keepBallast() {
	const tightReserves = 4 // the disk is tight with less headroom than so many reserves
	space, _ := n.room.disk.Space()
	if n.room.disk.Headroom() < tightReserves*space.Reserve() && space.Free > space.Reserve() {
		n.store.KeepBallast()
	}
}

// clusterCapacity returns the report for one member, which leaves out that member's own snapshot.
func (t *Term) clusterCapacity(member fsm.NodeID) capacity.Report {
	n, voters := t.node, t.node.raft.Voters()
	var reachable []capacity.Report
	for _, id := range voters {
		if t.silence(id) >= link.SilenceLimit {
			continue
		}
		latest, _ := n.room.ofMembers.Load(id)
		report, _ := latest.(capacity.Report)
		if id == n.origin.Node {
			report = n.room.report()
		}
		report.Snapshotting = report.Snapshotting && id != member
		reachable = append(reachable, report)
	}
	return capacity.Combine(len(voters), reachable)
}
