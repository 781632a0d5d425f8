package cluster

import (
	"context"
	"errors"
	"time"

	"trivet/cluster/outbox"
	"trivet/cluster/resume"
	"trivet/cluster/wake"
	"trivet/fsm"
	"trivet/fsm/op"
	"trivet/fsm/proxied"
)

// proxiedClient is the part of a [Client] that lets its connection move between nodes.
type proxiedClient struct {
	*resume.Attachment
	client  *Client
	carrier resume.Carrier
	place   proxied.Place
	waited  time.Duration // by the request that the proxy repeats
	// refusedThrough is the end of the input that had arrived when the cluster last proved out of reach.
	// Pipelined requests share that one wait.
	refusedThrough uint64
}

// Attach names a connection that a proxy brings over the link that c stands for.
// If the connection comes from another node, this one starts to take it over.
func (c *Client) Attach(carrier resume.Carrier, handler Handler, start resume.Start) *Client {
	n := c.node
	c.conn.Bind() // the end of the link starts its connections' grace
	attachment := n.replica.recent.Attach(carrier, handler, start)
	client := n.Connect(attachment)
	place := proxied.Place{Link: c.conn.Number, Epoch: start.Epoch}
	client.proxied = &proxiedClient{Attachment: attachment, client: client, carrier: carrier, place: place, waited: start.Waited}
	if start.Ticket.Conn != 0 {
		client.conn.Bind() // it may hold grants or subscriptions from its earlier nodes
		n.outbox.Post(newProposal(client, &proxied.Resume{Ticket: start.Ticket, Place: place}))
	}
	return client
}

// Proxied reports whether the client comes through a proxy, which moves it to another node when this one stops.
func (c *Client) Proxied() bool { return c.proxied != nil }

// InDoubt reports whether another node may have acted on the request in hand. Sending
// the request's command is then the way to learn its result, and must not be skipped.
func (c *Client) InDoubt() bool {
	return c.proxied != nil && c.proxied.InDoubt(c.proxied.carrier.Positions().Request)
}

// Rejoin says that the request in hand was queued through another node, and is not sent again.
// Its answer is delivered even if it came meanwhile. If the answer may have been lost, the handler is told of a gap.
func (c *Client) Rejoin() { c.proxied.Listen(true) }

// Steady reports whether the node has applied the latest entries itself, and so knows what a proxy may ask about.
func (n *Node) Steady() bool { return n.replica.recent.Steady() }

func (n *Node) ageResumeCache(ctx context.Context) {
	for wake.Sleep(ctx, wake.UntilTick(time.Second)) {
		if linked, _ := n.contact.state(); linked {
			n.replica.recent.Age()
		}
	}
}

// submit proposes a command, unless an earlier node has. audit and undo may be nil.
func (c *proxiedClient) submit(ctx context.Context, command op.Command, audit *Audit, undo undoFunc) *outbox.Proposal {
	at := c.carrier.Positions()
	giveBack := func(result fsm.Result) {
		if inverse := undo.of(result); inverse != nil {
			c.undo(at.Request, inverse)
		}
	}
	answer := func(result fsm.Result) *outbox.Proposal { return outbox.Answered(&c.client.conn, result) }

	c.Listen(false)
	if !c.awaitResume(ctx, at) {
		if !c.InDoubt(at.Request) {
			return answer(fsm.Result{Err: ErrUnavailable})
		}
		c.OnceResumed(func() {
			result, _ := c.Recall(at.Request, command)
			giveBack(result)
		})
		return answer(fsm.Result{Err: ErrOutcomeUnknown})
	}
	switch result, recollection := c.Recall(at.Request, command); recollection {
	case resume.Ran:
		return answer(result)
	case resume.Undone, resume.Unknown:
		giveBack(result)
		return answer(fsm.Result{Err: ErrOutcomeUnknown})
	case resume.NotRun:
	}

	if c.carrier.Lost() || c.carrier.AwaitConfirmation() != nil || !c.open(ctx, at) {
		return answer(fsm.Result{Err: ErrUnavailable})
	}
	p := newProposal(c.client, audit.wrap(c.relayed(at.Request, command, false)))
	p.Late = giveBack
	c.client.node.propose(ctx, p)
	return p
}

func (c *proxiedClient) awaitResume(ctx context.Context, at resume.Positions) bool {
	if c.Resumed() {
		return true
	}
	if at.Request <= c.refusedThrough {
		return false
	}
	// The time that a repeated request spent on the old node counts, or its client would give up first.
	wait := c.client.node.cfg.CommitWait
	if c.InDoubt(at.Request) {
		wait = max(wait-c.waited, wait/2)
	}
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	if c.Await(ctx) {
		return true
	}
	c.refusedThrough = at.Received
	return false
}

// open gives the connection a name in the log before its first write. The proxy must have the
// ticket before that write is proposed, or it could repeat the write under another name.
func (c *proxiedClient) open(ctx context.Context, at resume.Positions) bool {
	if c.Conn() != 0 {
		return true
	}
	if at.Request <= c.refusedThrough {
		return false
	}
	node := c.client.node
	p := newProposal(c.client, &proxied.Open{Place: c.place})
	p.Late = func(result fsm.Result) {
		if ticket, opened := result.Value.(proxied.Ticket); opened {
			Post(node, &proxied.Forget{Conn: ticket.Conn, Epoch: c.place.Epoch})
		}
	}
	node.propose(ctx, p)
	ticket, _ := node.outbox.Wait(ctx, p).Value.(proxied.Ticket)
	if ticket.Conn == 0 {
		c.refusedThrough = at.Received
		return false
	}
	c.Opened(ticket)
	return c.carrier.Keep(ticket) == nil
}

func (c *proxiedClient) relay(position uint64, command op.Command, undo bool) *outbox.Proposal {
	return newProposal(c.client, c.relayed(position, command, undo))
}

func (c *proxiedClient) relayed(position uint64, command op.Command, undo bool) op.Command {
	return &fsm.Relay{
		Conn: c.Conn(), Epoch: c.place.Epoch, Position: position, Confirmed: c.carrier.Positions().Confirmed, Undo: undo, Command: command,
	}
}

// observe sees each result before the protocol does.
func (c *proxiedClient) observe(err error) {
	switch {
	case errors.Is(err, proxied.ErrMoved):
		c.carrier.Lose() // so that no reply goes out
	case errors.Is(err, ErrOutcomeUnknown):
		c.carrier.ConfirmNext() // lets a late result be given back even after a move; see undo
	}
}

// undo gives back what the request at a position took. After the link has ended, that is safe only if the
// client is known to have got the request's error. Otherwise the next node may hand the same result to the client.
func (c *proxiedClient) undo(position uint64, inverse op.Command) {
	switch {
	case !c.carrier.Lost():
		c.post(position, inverse)
	case position <= c.carrier.Positions().Confirmed && !c.Undid(inverse):
		Post(c.client.node, inverse)
	}
}

// post drops the command if the link has ended: the next node may well deliver what this one could not.
func (c *proxiedClient) post(position uint64, command op.Command) {
	isUndo := !fsm.TraitsOf(command).Repeatable
	if c.carrier.Lost() || c.Conn() == 0 || isUndo && c.Undid(command) {
		return
	}
	c.client.node.outbox.Post(c.relay(position, command, isUndo))
}

// close ends the connection, unless its link has ended: then the proxy is taking it elsewhere.
// The log forgets its name in a second step, after the undos that its last events may cause.
func (c *proxiedClient) close(how op.Departure) {
	node := c.client.node
	finish := func() {
		c.Close()
		node.events.removeClient(c.client.conn.Number)
		c.carrier.Release()
	}
	if c.carrier.Lost() || c.Conn() == 0 {
		finish()
		return
	}
	if c.carrier.LeftInOutage() {
		how = op.KeepGrants
	}
	c.Listen(false)
	forget := func() {
		p := newProposal(nil, &proxied.Forget{Conn: c.Conn(), Epoch: c.place.Epoch})
		p.Passed = func() { go finish() }
		node.outbox.Post(p)
	}
	if !c.client.conn.TakeBindings() {
		forget()
		return
	}
	p := c.relay(c.carrier.Positions().Request, &fsm.Disconnect{How: how}, false)
	p.Passed = func() { go forget() } // not under the outbox's lock
	node.outbox.Post(p)
}
