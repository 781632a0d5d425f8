package cluster

import (
	"sync/atomic"

	"trivet/fsm"
	"trivet/fsm/op"
)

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
}

func (c *Client) sender() (*Node, *Client) { return c.node, c }

// Connect names a new connection. handler, which may be nil, gets the events sent to it.
func (n *Node) Connect(handler Handler) *Client {
	return &Client{node: n, number: n.audience.addClient(handler)}
}

// Close ends the client's waits and subscriptions, after all that it has sent.
// Until the log has reached that point the handler still gets events, so that
// it can hand back what they bring.
//
// A client that leaves a node which is cut off keeps its grants. It may well be
// renewing them through another, and this close would arrive when the network heals.
func (c *Client) Close(how op.Departure) {
	if c.stranded.Load() || c.node.contact.lostFor() > c.node.cfg.CommitWait {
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
