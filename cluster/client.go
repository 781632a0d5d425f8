package cluster

import (
	"sync/atomic"
	"time"

	"trivet/fsm"
	"trivet/fsm/op"
)

// slowCommit is far above a healthy commit, and below a failover.
const slowCommit = 250 * time.Millisecond

// Handler receives events. Its methods run on the apply goroutine, in log order,
// and must not block. An entry's events come before its results.
type Handler interface {
	Deliver(event op.Event)
	// Gap says that events may have been missed: the node was declared dead, which
	// ended its clients' waits and subscriptions, or it caught up by a snapshot.
	Gap()
}

// Client is a connection's identity in the log.
type Client struct {
	node     *Node
	number   uint64
	bindings atomic.Int64 // commands sent that may have left state behind
	stranded atomic.Bool  // its latest command got no answer from the cluster

	// The node's count of absences at the client's latest command, and at the one before.
	// Only the earlier shows that the client is still there: one request may have been in transit.
	latestUse, provenUse atomic.Uint64
}

func (c *Client) sender() (*Node, *Client) { return c.node, c }

// Connect names a new connection. handler, which may be nil, gets the events sent to it.
func (n *Node) Connect(handler Handler) *Client {
	c := &Client{node: n, number: n.audience.addClient(handler)}
	absences := n.contact.absences.Load()
	c.latestUse.Store(absences)
	c.provenUse.Store(absences)
	return c
}

func (c *Client) noteUse() { c.provenUse.Store(c.latestUse.Swap(c.node.contact.absences.Load())) }

// Doubted reports whether the node has been absent since the client was last known to use it.
// Its latest request may then be much older than it seems.
func (c *Client) Doubted() bool { return c.node.contact.absences.Load() != c.provenUse.Load() }

// Overdue reports whether the client may have given up on a request that was read at this time.
func (c *Client) Overdue(read time.Time) bool { return c.Doubted() || time.Since(read) > slowCommit }

// Close ends the client's waits and subscriptions, after all that it has sent.
// Until the log has reached that point the handler still gets events, so that
// it can hand back what they bring.
//
// A client keeps its grants if its node was cut off or frozen since it was last known to use it.
// It may well be renewing them through another, and its close can arrive long after the node is back.
func (c *Client) Close(how op.Departure) {
	if c.stranded.Load() || c.node.contact.absentSince(c.provenUse.Load()) {
		how = op.KeepGrants
	}
	forget := func() { c.node.audience.removeClient(c.number) }
	if c.bindings.Swap(0) <= 0 {
		forget()
		return
	}
	p := newProposal(c, &fsm.Disconnect{How: how})
	p.passed = forget
	c.node.outbox.post(p)
}
