package cluster

import (
	"context"
	"fmt"

	"trivet/cluster/wake"
	"trivet/fsm/op"
)

// watchDisk stops a node whose disk hangs. As leader it would go on sending
// heartbeats, and nobody would replace it: https://github.com/hashicorp/raft/issues/503.
// It counts rounds and not time, so that a process that was merely paused is not stopped.
func (n *Node) watchDisk(ctx context.Context) {
	const rounds = 10
	var before uint64
	for stuck := 0; wake.Sleep(ctx, n.cfg.DiskTimeout/rounds); {
		finished, busy := n.store.Log.Writes()
		stuck++
		if !busy || finished != before {
			stuck, before = 0, finished
		}
		if stuck >= rounds {
			n.fail(n.aboutDataDir(fmt.Errorf("a write has hung for %v", n.cfg.DiskTimeout)))
		}
	}
}

// levelReached lets the data directory take a form that older releases cannot read, once they could not take part anyway.
func (n *Node) levelReached(level op.Level) {
	if level >= op.ResilienceLevel {
		n.store.Log.AllowEntryFiles()
	}
}
