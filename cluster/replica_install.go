package cluster

import (
	"bufio"
	"fmt"
	"io"
	"runtime"
	"time"

	"trivet/fsm"
)

// Restore implements [consensus.Replica]. It lets go of the old state before it loads the new one,
// so that the node never needs memory for both. Whoever wants to read the state waits meanwhile.
func (r *replica) Restore(snapshot io.Reader) {
	began := time.Now()
	r.checkpoints.clear()
	r.mu.Lock()
	r.nodesDuringInstall.Store(new(r.machine.Nodes()))
	r.machine = nil
	runtime.GC() // or the collector would let the heap grow on top of the old state

	var size byteCounter
	machine, err := fsm.Load(bufio.NewReader(io.TeeReader(snapshot, &size)))
	if err != nil {
		// There is no way back: Raft has already stored it as this node's latest snapshot.
		r.halt(fmt.Errorf("snapshot from the leader: %w", err))
	}
	r.machine, r.appliedAt = machine, time.Now()
	r.nodesDuringInstall.Store(nil)
	r.mu.Unlock()
	r.room.disk.Snapshotted(int64(size), r.room.disk.Total())
	r.logger.Info("installed a snapshot", "index", machine.Index(), "took", time.Since(began))

	r.findSession(machine)
	r.recent.Reset()
	// This comes first: it sends proxies away, before their clients could be told that an outcome is unknown.
	r.eventsLost("the node caught up by a snapshot")
	if self, _ := machine.Node(r.origin.Node); self.Origin == r.origin {
		r.outbox.SkipTo(self.LastSeq)
	}
	r.publish(machine)
}

// Installing reports whether the node is loading a snapshot from its leader. Peek waits until that ends.
func (n *Node) Installing() bool { return n.replica.nodesDuringInstall.Load() != nil }
