package cluster

import (
	"maps"
	"slices"
	"sync"

	"trivet/fsm/op"
)

// Listen passes announcements to handler until stop is called.
func (n *Node) Listen(handler Handler) (stop func()) { return n.events.addListener(handler) }

// eventsLost closes the connections that may have missed an event, and introduces the node anew.
func (n *Node) eventsLost(why string) {
	if n.leaving.Load() {
		return
	}
	if n.replica.introduced.Load() {
		n.logger.Info("closing the connections that wait or subscribe", "reason", why)
		Post(n, n.introduction())
		n.contact.absences.Add(1) // counted here too, since a suspended machine's clock shows no gap
	}
	n.events.gap()
}

// eventRouter passes the events of applied entries to this node's clients and listeners.
type eventRouter struct {
	mu         sync.Mutex
	lastNumber uint64
	clients    map[uint64]Handler
	listeners  []*Handler // replaced, never modified
}

func (r *eventRouter) addClient(handler Handler) uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.lastNumber++
	if r.clients == nil {
		r.clients = map[uint64]Handler{}
	}
	if handler != nil {
		r.clients[r.lastNumber] = handler
	}
	return r.lastNumber
}

func (r *eventRouter) removeClient(number uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.clients, number)
}

func (r *eventRouter) addListener(handler Handler) (remove func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.listeners = append(slices.Clone(r.listeners), &handler)
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.listeners = slices.DeleteFunc(slices.Clone(r.listeners), func(h *Handler) bool { return h == &handler })
	}
}

func (r *eventRouter) send(number uint64, event op.Event) {
	r.mu.Lock()
	handler := r.clients[number]
	r.mu.Unlock()
	if handler != nil {
		handler.Deliver(event)
	}
}

func (r *eventRouter) announce(event op.Event) {
	r.mu.Lock()
	listeners := r.listeners
	r.mu.Unlock()
	for _, listener := range listeners {
		(*listener).Deliver(event)
	}
}

func (r *eventRouter) gap() {
	r.mu.Lock()
	handlers := slices.Collect(maps.Values(r.clients))
	for _, listener := range r.listeners {
		handlers = append(handlers, *listener)
	}
	r.mu.Unlock()
	for _, handler := range handlers {
		handler.Gap()
	}
}
