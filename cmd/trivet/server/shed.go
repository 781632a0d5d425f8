package server

import (
	"context"
	"time"

	"trivet/cluster/wake"
	"trivet/transport/listener"
)

const (
	shedCheckPeriod = 250 * time.Millisecond
	// minShedAfter is well above what [cluster.Node.OutOfTouch] returns for a node that serves.
	minShedAfter = time.Second
)

// shedClients disconnects the node's clients for as long as it has been out of touch for limit or more.
func (p *process) shedClients(ctx context.Context, limit time.Duration) {
	for wasShedding := false; wake.Sleep(ctx, wake.UntilTick(shedCheckPeriod)); {
		shedding := p.node.OutOfTouch() >= limit
		if shedding && !wasShedding {
			p.logger.Warn("cut off from the cluster; disconnecting clients, whose locks stand, so that they find another node")
		}
		for _, open := range p.open {
			switch port := open.(type) {
			case *listener.Listener:
				if shedding {
					port.Shed()
				}
			case *listener.HTTPPort:
				port.SetShedding(shedding)
			}
		}
		wasShedding = shedding
	}
}
