package dflockd

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/fsm/signals"
	"trivet/fsm/values"
	"trivet/transport/blocking"
)

const (
	// maxFanOut is how many events a node's commands in flight may cause together: one phase's allowance.
	maxFanOut = op.MaxSteps * op.EventsPerStep
	// freeFanOut is the cost up to which a command never waits: one topic with a few subscribers.
	freeFanOut = 2 * op.EventsPerStep
	// subscribersMaxAge is how old the gate's copy of the subscriptions may be.
	subscribersMaxAge = 50 * time.Millisecond
	// maxUnreadyWait is how long a command waits at the gate of a node that has no leader.
	maxUnreadyWait = 4 * time.Second
)

// fanOutGate slows the senders of commands that go to many subscribers. A command cannot
// be put off once it is in an entry, so without the gate a thousand signals for ten
// thousand listeners could share one, and hold up the log for seconds.
type fanOutGate struct {
	node *cluster.Node
	room *semaphore.Weighted

	mu   sync.Mutex // for renewing the copy
	copy atomic.Pointer[subscribers]
}

type subscribers struct {
	*signals.State // frozen
	at             time.Time
}

func newFanOutGate(node *cluster.Node) *fanOutGate {
	g := &fanOutGate{node: node, room: semaphore.NewWeighted(maxFanOut)}
	g.copy.Store(&subscribers{State: signals.New()})
	return g
}

// fanOutShare is a command's part of the gate's room. The zero share holds nothing.
type fanOutShare struct {
	room   *semaphore.Weighted
	events int64
}

// release may be called more than once.
func (s *fanOutShare) release() {
	if s.room != nil {
		s.room.Release(s.events)
		s.room = nil
	}
}

// admit waits until a command on a key may be sent. Its share must be released once the command has been applied.
func (g *fanOutGate) admit(ctx context.Context, command op.Command, key string) (fanOutShare, error) {
	share := fanOutShare{g.room, int64(min(g.cost(command, key), maxFanOut))}
	switch {
	case share.events <= freeFanOut:
		return fanOutShare{}, nil
	case g.room.TryAcquire(share.events):
		return share, nil
	}
	ctx, giveUp := context.WithCancel(ctx)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer giveUp()
	watcher.Go(func() {
		blocking.AwaitOutage(ctx, g.node, maxUnreadyWait)
		giveUp()
	})
	if g.room.Acquire(ctx, share.events) != nil {
		return fanOutShare{}, cluster.ErrUnavailable
	}
	return share, nil
}

func (g *fanOutGate) cost(command op.Command, key string) int {
	switch command.(type) {
	case nil, *locks.Renew, *locks.Observe, *signals.Subscribe, *signals.Unsubscribe, *values.Arrive:
		return 0
	}
	state := g.subscribers()
	if state.Subscriptions() == 0 {
		return 0
	}
	if _, isSignal := command.(*signals.Publish); isSignal {
		return state.FanOut(signals.Signals, key)
	}
	return state.FanOut(signals.Changes, key) + state.FanOut(signals.Leaders, key)
}

// subscribers returns a recent copy, so that requests do not contend for the replica's lock.
func (g *fanOutGate) subscribers() *signals.State {
	if known := g.copy.Load(); time.Since(known.at) < subscribersMaxAge {
		return known.State
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if time.Since(g.copy.Load().at) >= subscribersMaxAge {
		g.node.Peek(func(m *fsm.Machine) { g.copy.Store(&subscribers{m.Signals.Clone(), time.Now()}) })
	}
	return g.copy.Load().State
}
