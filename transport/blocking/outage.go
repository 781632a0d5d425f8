package blocking

import (
	"context"
	"time"

	"trivet/cluster"
)

const readinessInterval = time.Second

// AwaitOutage returns once the node has been unready for the given time on end, or ctx has ended.
func AwaitOutage(ctx context.Context, node *cluster.Node, limit time.Duration) {
	checks := time.Tick(readinessInterval)
	for unready := time.Duration(0); unready < limit; {
		select {
		case <-checks:
			unready += readinessInterval
			if node.Ready() == nil {
				unready = 0
			}
		case <-ctx.Done():
			return
		}
	}
}
