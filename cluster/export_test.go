package cluster

import "context"

// Compact takes a snapshot now, and keeps as little of the log as the configuration allows.
func (n *Node) Compact(ctx context.Context) error { return n.snapshot(ctx, 0) }
