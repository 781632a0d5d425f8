package cluster

import (
	"sync/atomic"
	"time"

	"trivet/cluster/outbox"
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
	node    *Node
	conn    outbox.Conn
	proxied *proxiedClient // nil for a client that dialled this node itself

	// The node's count of absences at the client's latest command, and at the one before.
	// After an absence, one request may predate it; two prove that the client is alive.
	absencesAtLatest, absencesAtPrevious atomic.Uint64
}

func (c *Client) sender() (*Node, *Client) { return c.node, c }

// Connect names a new connection. handler, which may be nil, gets the events sent to it.
func (n *Node) Connect(handler Handler) *Client {
	c := &Client{node: n, conn: outbox.Conn{Number: n.events.addClient(handler)}}
	absences := n.contact.absences.Load()
	c.absencesAtLatest.Store(absences)
	c.absencesAtPrevious.Store(absences)
	return c
}

func (c *Client) noteCommand() {
	c.absencesAtPrevious.Store(c.absencesAtLatest.Swap(c.node.contact.absences.Load()))
}

// MayHaveFailedOver reports whether the node was cut off or frozen since the client was last
// known to use it. The client may then have moved on, and its latest request be older than it seems.
func (c *Client) MayHaveFailedOver() bool {
	return c.node.contact.absences.Load() != c.absencesAtPrevious.Load() || c.proxied != nil && c.proxied.carrier.LeftInOutage()
}

// Overdue reports whether the client may have given up on a request that was read at this time.
func (c *Client) Overdue(read time.Time) bool {
	return c.MayHaveFailedOver() || time.Since(read) > slowCommit
}

// Close ends the client's waits and subscriptions, after all that it has sent.
// Until the log has reached that point the handler still gets events, so that
// it can hand back what they bring.
//
// A client keeps its grants if its node was cut off or frozen since it was last known to use it.
// It may well be renewing them through another, and its close can arrive long after the node is back.
func (c *Client) Close(how op.Departure) {
	if c.conn.LastCommandUnanswered() || c.node.contact.absentSince(c.absencesAtPrevious.Load()) {
		how = op.KeepGrants
	}
	if c.proxied != nil {
		c.proxied.close(how)
		return
	}
	forget := func() { c.node.events.removeClient(c.conn.Number) }
	if !c.conn.TakeBindings() {
		forget()
		return
	}
	p := newProposal(c, &fsm.Disconnect{How: how})
	p.Passed = forget
	c.node.outbox.Post(p)
}
