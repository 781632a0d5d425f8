package cluster

import (
	"maps"
	"slices"
	"sync"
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

// Listen passes announcements to handler until stop is called.
func (n *Node) Listen(handler Handler) (stop func()) { return n.audience.addListener(handler) }

// audience is everyone on this node who takes events.
type audience struct {
	mu         sync.Mutex
	lastNumber uint64
	clients    map[uint64]Handler
	listeners  []*Handler // replaced, never modified
}

func (a *audience) addClient(handler Handler) uint64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.lastNumber++
	if a.clients == nil {
		a.clients = map[uint64]Handler{}
	}
	if handler != nil {
		a.clients[a.lastNumber] = handler
	}
	return a.lastNumber
}

func (a *audience) removeClient(number uint64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.clients, number)
}

func (a *audience) addListener(handler Handler) (remove func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.listeners = append(slices.Clone(a.listeners), &handler)
	return func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.listeners = slices.DeleteFunc(slices.Clone(a.listeners), func(h *Handler) bool { return h == &handler })
	}
}

func (a *audience) send(number uint64, event op.Event) {
	a.mu.Lock()
	handler := a.clients[number]
	a.mu.Unlock()
	if handler != nil {
		handler.Deliver(event)
	}
}

func (a *audience) announce(event op.Event) {
	a.mu.Lock()
	listeners := a.listeners
	a.mu.Unlock()
	for _, listener := range listeners {
		(*listener).Deliver(event)
	}
}

func (a *audience) gap() {
	a.mu.Lock()
	handlers := slices.Collect(maps.Values(a.clients))
	for _, listener := range a.listeners {
		handlers = append(handlers, *listener)
	}
	a.mu.Unlock()
	for _, handler := range handlers {
		handler.Gap()
	}
}
