package cluster

import (
	"maps"
	"slices"
	"sync"

	"trivet/fsm/op"
)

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
