package dflockd

import (
	"math/rand/v2"
	"sync"
	"time"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/op"
	"trivet/fsm/signals"
)

// reportDelay gathers the changes of a moment into one command, or none if they cancel out.
const reportDelay = 100 * time.Millisecond

// connCounter counts this node's connections and reports the count to the cluster in the background.
type connCounter struct {
	id     uint64
	client *cluster.Client

	mu       sync.Mutex
	open     int
	reported int         // what the log has, or is about to
	timer    *time.Timer // non-nil while a report is due
	closed   bool
}

func newConnCounter(node *cluster.Node) *connCounter {
	c := &connCounter{id: rand.Uint64()}
	c.client = node.Connect(c)
	return c
}

// total is exact for this node, and a moment old for the others.
func (c *connCounter) total(m *fsm.Machine) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.open + m.Signals.ConnectionsExcept(c.id)
}

func (c *connCounter) add(change int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.open += change
	c.schedule()
}

func (c *connCounter) schedule() {
	if c.timer == nil && !c.closed {
		c.timer = time.AfterFunc(reportDelay, c.report)
	}
}

// report runs again only after the log has answered, so a node that is cut off queues nothing.
func (c *connCounter) report() {
	c.mu.Lock()
	open, current := c.open, c.closed || c.open == c.reported
	c.reported = open
	c.mu.Unlock()

	var err error
	if !current {
		_, err = commit(c.client, &signals.ConnCount{Server: c.id, Connections: open})
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil {
		c.reported = unreported
	}
	c.timer = nil
	if c.open != c.reported {
		c.schedule()
	}
}

// unreported differs from every count.
const unreported = -1

func (c *connCounter) close() {
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	c.client.Close(op.KeepGrants)
}

// Deliver implements [cluster.Handler].
func (*connCounter) Deliver(op.Event) {}

// Gap implements [cluster.Handler]. The cluster may have forgotten this node's count.
func (c *connCounter) Gap() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open != 0 || c.reported != 0 {
		c.reported = unreported
		c.schedule()
	}
}
