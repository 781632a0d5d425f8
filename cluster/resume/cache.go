// Package resume lets a node take over a proxy's connection from another node.
//
// Every replica applies every entry, so each can keep the latest results and events
// of all proxied connections in its [Cache]. A node that takes one over first
// commits a Resume, which shuts the old node out. From then on its cache has all
// that the old node did, and the [Attachment] answers repeated requests from there.
//
// Invariants:
//   - A command for a request that may have run elsewhere is proposed only if the log
//     shows that it did not. If the cache cannot tell, its outcome is unknown.
//   - A connection gets every event once and in order, or a gap is reported.
//   - No command is proposed while the proxy may still repeat an earlier read,
//     which would then see the later write.
package resume

import (
	"slices"
	"sync"

	"trivet/fsm/op"
	"trivet/fsm/proxied"
)

const (
	// keptRounds is how many calls of Age a record outlasts. A proxy has proxied.Grace to resume.
	keptRounds = 15
	// Past maxPushes in all, each connection keeps only its latest minPushes.
	maxPushes = 128 << 10
	minPushes = 16
)

// Cache has the recent steps and pushes of all proxied connections. For each it
// holds an unbroken run that ends with the latest. The zero Cache is empty.
type Cache struct {
	mu       sync.Mutex
	conns    map[op.Conn]*history
	attached map[op.Conn]*Attachment // those that this node carries
	pushes   int
	round    uint64
}

type history struct {
	steps  []dated[proxied.Step]
	pushes []dated[proxied.Push]
}

type dated[T any] struct {
	event T
	round uint64
}

// Record takes an event for a proxied connection from the apply goroutine.
func (c *Cache) Record(to op.Conn, event op.Event) {
	if a := c.keep(to, event); a != nil {
		a.hear(event)
	}
}

func (c *Cache) keep(to op.Conn, event op.Event) *Attachment {
	c.mu.Lock()
	defer c.mu.Unlock()
	h := c.conns[to]
	if h == nil {
		if c.conns == nil {
			c.conns = map[op.Conn]*history{}
		}
		h = new(history)
		c.conns[to] = h
	}
	switch e := event.(type) {
	case proxied.Step:
		h.steps = dropWhile(h.steps, func(old dated[proxied.Step]) bool { return old.event.Position <= e.Confirmed })
		h.steps = append(h.steps, dated[proxied.Step]{e, c.round})
		if e.Answer == nil {
			return nil // the sender gets its result from the outbox
		}
	case proxied.Push:
		h.pushes, c.pushes = append(h.pushes, dated[proxied.Push]{e, c.round}), c.pushes+1
		if c.pushes > maxPushes && len(h.pushes) > minPushes {
			h.pushes[0] = dated[proxied.Push]{}
			h.pushes, c.pushes = h.pushes[1:], c.pushes-1
		}
	case proxied.Forgotten:
		delete(c.conns, to)
		c.pushes -= len(h.pushes)
		return nil
	}
	return c.attached[to]
}

func dropWhile[T any](items []T, old func(T) bool) []T {
	count := 0
	for count < len(items) && old(items[count]) {
		count++
	}
	return slices.Delete(items, 0, count)
}

// Age forgets what is old. Call it once a second, but not while the cluster is out of reach: no proxy could resume then.
func (c *Cache) Age() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.round++
	for conn, h := range c.conns {
		c.pushes -= len(h.pushes)
		h.steps = dropWhile(h.steps, func(step dated[proxied.Step]) bool { return step.round+keptRounds < c.round })
		h.pushes = dropWhile(h.pushes, func(push dated[proxied.Push]) bool { return push.round+keptRounds < c.round })
		c.pushes += len(h.pushes)
		if len(h.steps)+len(h.pushes) == 0 {
			delete(c.conns, conn)
		}
	}
}

// Reset forgets everything, because a snapshot has passed over entries.
func (c *Cache) Reset() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.conns, c.pushes, c.round = nil, 0, 0
}

// Steady reports whether the cache reaches back as far as a proxy may need.
func (c *Cache) Steady() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return float64(c.round) >= proxied.Grace.Seconds()
}

// attach sends a connection's further events to a, and returns those after the given position and push.
func (c *Cache) attach(conn op.Conn, a *Attachment, position, push uint64) (steps []proxied.Step, pushes []proxied.Push) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.attached == nil {
		c.attached = map[op.Conn]*Attachment{}
	}
	c.attached[conn] = a
	h := c.conns[conn]
	if h == nil {
		return nil, nil
	}
	for _, step := range h.steps {
		if step.event.Position > position {
			steps = append(steps, step.event)
		}
	}
	for _, kept := range h.pushes {
		if kept.event.Number > push {
			pushes = append(pushes, kept.event)
		}
	}
	return steps, pushes
}

func (c *Cache) detach(conn op.Conn, a *Attachment) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.attached[conn] == a {
		delete(c.attached, conn)
	}
}
