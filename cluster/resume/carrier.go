package resume

import (
	"time"

	"trivet/fsm/op"
	"trivet/fsm/proxied"
)

// Start is what the proxy knows of a connection when it gives it to a node.
// A position names a request by where it ends in the client's input.
type Start struct {
	Ticket    proxied.Ticket // zero if the connection has yet to write
	Epoch     uint64
	Confirmed uint64        // the client has the replies up to this position
	Sent      uint64        // and the requests up to this one may have reached another node
	Forgotten uint64        // those up to this one did so under a ticket that the cluster has forgotten
	Pushes    uint64        // the number of the last push that the client has
	Waited    time.Duration // how long the oldest open request has been waiting
}

// Positions says how far a connection has come on this node.
type Positions struct {
	Confirmed uint64 // the proxy is known to have the replies up to here
	Request   uint64 // the request in hand
	Received  uint64 // the end of the input that has arrived
}

// Carrier is the stream that brings a connection from its proxy. Any goroutine may call it.
type Carrier interface {
	Positions() Positions
	// AwaitConfirmation returns once the proxy has all the replies that were sent to it.
	AwaitConfirmation() error
	// ConfirmNext asks the proxy to confirm the next reply at once, rather than with the next request.
	ConfirmNext()
	// Keep returns once the proxy has the ticket.
	Keep(ticket proxied.Ticket) error
	// Forget tells the proxy that its ticket is void, and up to which position requests may have used it.
	Forget(through uint64)
	// LeftInOutage reports whether the client hung up after the proxy had long been without a node.
	LeftInOutage() bool
	// Lost reports whether the link has ended. Another node may then have the connection.
	Lost() bool
	// Lose ends the link, which makes the proxy resume all its connections.
	Lose()
	// Release says that nothing is left to do for the connection. It is called once.
	Release()
}

// Handler is the protocol's side of a connection. It gets pushes as [proxied.Push], and answers as they are.
type Handler interface {
	Deliver(event op.Event)
	Gap()
}
