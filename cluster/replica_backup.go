package cluster

import (
	"context"
	"io"
)

// Backup writes a snapshot that holds every write acknowledged before the call.
// If it fails for want of a leader, it has written nothing.
func (n *Node) Backup(ctx context.Context, to io.Writer) error {
	if err := n.catchUp(ctx); err != nil {
		return err
	}
	return n.replica.Clone().Save(to)
}
