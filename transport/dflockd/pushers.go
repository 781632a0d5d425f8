package dflockd

import (
	"runtime"
	"sync"
	"time"
)

// stalledWrite is how long a write may keep a pusher from the rest of the queue.
const stalledWrite = time.Millisecond

// pushers are the few goroutines that write all connections' pushes, in turn.
//
// With a goroutine for each of ten thousand listeners, every event would cost a write, and the
// apply goroutine would queue for the processor behind them all. Here a connection's pushes
// gather while it waits, so the busier the node is, the more go into one write.
type pushers struct {
	mu      sync.Mutex
	queue   []*inbox
	running int // not counting those that were left to a stalled write
}

// add never blocks.
func (p *pushers) add(in *inbox) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.queue = append(p.queue, in)
	if p.running < maxPushers {
		p.running++
		go p.run()
	}
}

// maxPushers leaves half of the processors to the log and to requests.
var maxPushers = max(runtime.GOMAXPROCS(0)/2, 1)

// run ends when the queue is empty. If a client is slow to take a write, a new pusher goes on in its place.
func (p *pushers) run() {
	for in := p.next(); in != nil; in = p.next() {
		relief := time.AfterFunc(stalledWrite, p.run)
		in.writePushes()
		if !relief.Stop() {
			return
		}
	}
}

func (p *pushers) next() *inbox {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.queue) == 0 {
		p.running--
		return nil
	}
	in := p.queue[0]
	p.queue[0], p.queue = nil, p.queue[1:]
	return in
}
