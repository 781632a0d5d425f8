package cli

import (
	"cmp"
	"fmt"

	"trivet/cluster/offline"
)

type inspectCmd struct {
	stoppedNode
}

func (c *inspectCmd) Run() error {
	found, err := offline.Inspect(c.DataDir)
	if err != nil {
		return err
	}
	return c.print(found,
		fmt.Sprintf("node\t%s (Raft ID %s)", cell(found.Name), found.RaftID),
		"cluster\t"+cmp.Or(found.Cluster, "none yet"),
		fmt.Sprint("last_log_term\t", found.LastLogTerm),
		fmt.Sprint("last_log_index\t", found.LastLogIndex),
		"snapshot\t"+choose(found.SnapshotIndex == 0, "none", fmt.Sprintf("at index %d, %d bytes", found.SnapshotIndex, found.SnapshotBytes)),
		"files\tall checksums are right",
	)
}
