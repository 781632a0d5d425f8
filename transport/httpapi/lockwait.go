package httpapi

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"trivet/cluster"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/transport/blocking"
	"trivet/transport/listener"
)

const (
	// A waiter is sent to another node once this one has been unready for maxUnreadyWait.
	maxUnreadyWait = 5 * time.Second
	// waitNumber names a wait among the requests of its client, which makes no other.
	waitNumber = 1
)

var errLateGrant = fmt.Errorf("%w: the lease ended before this node learned of the grant", errNotReady)

var errWaitCut = fmt.Errorf("%w: this node is stopping or cut off, so the wait has ended", errNotReady)

// awaitLock queues for a key as a connection that lasts for one request and leaves its grant standing.
func (s *Server) awaitLock(r *request, acquire *locks.Acquire, wait time.Duration) (locks.Grant, error) {
	listener.EndTurn(r.Request)
	caller := &lockCaller{request: r, readAt: time.Now(), mailbox: blocking.NewMailbox(&s.progress)}
	caller.waiting, caller.cut = context.WithCancel(context.Background())
	defer caller.cut()
	waiter := blocking.NewWaiter(r.node.Connect(caller), caller.mailbox, caller)
	waiter.Address = r.RemoteAddr
	defer waiter.Client.Close(op.KeepGrants)

	acquire.WaitMode, acquire.Request = locks.Wait, waitNumber
	grant, err := waiter.Acquire(acquire, wait)
	switch {
	case err == nil && caller.HasHungUp(): // a client that has only half-closed still reads the reply
	case errors.Is(err, blocking.ErrInterrupted), errors.Is(err, blocking.ErrAnswerLost), errors.Is(err, blocking.ErrCallerLeft):
	case errors.Is(err, locks.ErrLeaseExpired):
		return grant, errLateGrant
	default:
		return grant, err
	}
	// 503 promises that nothing was done, which is true only once the log has the Abandon.
	abandon := &locks.Abandon{Request: waitNumber}
	if _, err := cluster.Do(r.Context(), waiter.Client, abandon); err != nil {
		cluster.Post(waiter.Client, abandon)
		return locks.Grant{}, cluster.ErrOutcomeUnknown
	}
	return locks.Grant{}, errWaitCut
}

// tryLock asks for a key once, which needs no connection.
func tryLock(r *request, acquire *locks.Acquire) (locks.Grant, error) {
	release := func(grant locks.Grant) op.Command { return &locks.Release{Key: acquire.Key, Token: grant.Token} }
	sent := time.Now()
	grant, err := cluster.DoOrUndo(r.Context(), r.node, blocking.AcquireAs(r.node, acquire, r.RemoteAddr, ""), release)
	if err != nil {
		return grant, err
	}
	err = blocking.ConfirmGrant(r.node, acquire.Key, grant, sent)
	if err != nil {
		cluster.Post(r.node, release(grant))
	}
	if errors.Is(err, locks.ErrLeaseExpired) {
		err = errLateGrant
	}
	return grant, err
}

// lockCaller is an HTTP request that waits for a lock.
type lockCaller struct {
	request *request
	readAt  time.Time
	mailbox *blocking.Mailbox
	waiting context.Context // ends when the node can no longer serve the wait
	cut     context.CancelFunc
}

// Deliver implements [cluster.Handler].
func (c *lockCaller) Deliver(event op.Event) { c.mailbox.Accept(event) }

// Gap implements [cluster.Handler].
func (c *lockCaller) Gap() { c.cut() }

// ReadAt implements [blocking.Caller].
func (c *lockCaller) ReadAt() time.Time { return c.readAt }

// HasHungUp implements [blocking.Caller].
func (c *lockCaller) HasHungUp() bool { return c.request.Context().Err() != nil }

// Watch implements [blocking.Caller].
func (c *lockCaller) Watch() (hungUp, cut <-chan struct{}, stop func()) {
	var watcher sync.WaitGroup
	watcher.Go(func() {
		blocking.AwaitOutage(c.waiting, c.request.node, maxUnreadyWait)
		c.cut()
	})
	watcher.Go(func() {
		select {
		case <-listener.Draining(c.request.Request):
			c.cut()
		case <-c.waiting.Done():
		}
	})
	return c.request.Context().Done(), c.waiting.Done(), func() {
		c.cut()
		watcher.Wait()
	}
}
