package lockrun

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"trivet/cluster/wake"
	"trivet/cmd/trivet/cli/apiclient"
	"trivet/transport/apijson"
)

const (
	// longestWait bounds how long a node that hangs can keep a waiter, who then goes to the back of the queue.
	longestWait = 10 * time.Minute
	retryPause  = 100 * time.Millisecond
	// maxRetryPause is what the pause of a waiter that reaches no node grows to.
	maxRetryPause = time.Second
	// warnAfterRounds of all addresses take about five seconds.
	warnAfterRounds = 10
	maxStopTime     = 5 * time.Second
	killMargin      = 50 * time.Millisecond
)

// lease is a grant, and the way to its cluster. Only one goroutine uses it at a time.
type lease struct {
	cfg   Config
	node  int // the index of the address in use
	grant apijson.Grant
	ends  time.Time
}

// call asks one node. If that is unavailable, the next call asks another. The API's client
// would not do so by itself after a request that may have taken effect, but these are safe to repeat.
func (l *lease) call(ctx context.Context, timeout time.Duration, action string, in, out any) error {
	one := l.cfg.Nodes
	one.Addrs, one.Timeout = one.Addrs[l.node:l.node+1], 0
	client, err := apiclient.New(one)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	err = client.Call(ctx, http.MethodPost, "/v1/locks/"+apijson.Ref(l.cfg.Key)+"/"+action, in, out)
	refusal, refused := errors.AsType[*apiclient.Error](err)
	switch {
	case refused && refusal.Status == http.StatusLocked:
		return ErrBusy
	case refused && refusal.Status == http.StatusGone:
		return fmt.Errorf("%w: it ran out, or was released by force", ErrLost)
	case err == nil || refused:
		return err
	case !errors.Is(err, apiclient.ErrUnavailable):
		err = fmt.Errorf("%w: %s: %w", apiclient.ErrUnavailable, one.Addrs[0], err)
	}
	l.node = (l.node + 1) % len(l.cfg.Nodes.Addrs)
	return err
}

// acquire waits for the lock. Once the cluster has answered, no outage ends the wait: the one address may
// be a node or a balancer in the middle of a rolling restart.
func acquire(ctx context.Context, cfg Config) (*lease, error) {
	l, began := &lease{cfg: cfg}, time.Now()
	answerTime := cmp.Or(cfg.Nodes.Timeout, longestWait)
	left := func() time.Duration {
		if cfg.Wait == nil {
			return longestWait
		}
		return min(longestWait, max(*cfg.Wait-time.Since(began), 0))
	}
	// The first request does not wait, so that its answer shows at once whether there is a cluster.
	var answered, connected bool
	for failures := 0; ; {
		var wait time.Duration
		if answered {
			wait = left()
		}
		err := l.request(ctx, wait, answerTime)
		switch {
		case err == nil:
			return l, nil
		case errors.Is(err, ErrBusy) && left() > 0, errors.Is(err, ErrLost) && left() > 0:
			// ErrLost is a grant that ended before it was used, as when this process was stopped while it waited.
			answered, failures = true, 0
			continue
		case !errors.Is(err, apiclient.ErrUnavailable) || ctx.Err() != nil:
			return nil, err
		}
		failures++
		connected = connected || !errors.Is(err, apiclient.ErrUnreachable)
		if failures%len(cfg.Nodes.Addrs) != 0 {
			continue
		}
		worthWaiting := answered || connected && time.Since(began) < answerTime
		if !worthWaiting || left() == 0 || !wake.Sleep(ctx, min(left(), maxRetryPause, time.Duration(failures)*retryPause)) {
			return nil, err
		}
		if answered && failures == warnAfterRounds*len(cfg.Nodes.Addrs) {
			cfg.Warn(fmt.Errorf("still waiting for the lock: %w", err))
		}
	}
}

// request asks one node for the lock.
func (l *lease) request(ctx context.Context, wait, answerTime time.Duration) error {
	sent := time.Now()
	// Rounding up keeps the node from answering just before the wait is over.
	wanted := apijson.Acquire{LeaseMS: new(l.cfg.Lease.Milliseconds()), WaitMS: (wait + time.Millisecond - 1).Milliseconds(), Limit: &l.cfg.Limit}
	if err := l.call(ctx, wait+answerTime, "acquire", wanted, &l.grant); err != nil {
		return err
	}
	return l.start(ctx, sent)
}

// start renews a new grant if much of it may have passed, since the answer does not say when in a long wait it was made.
func (l *lease) start(ctx context.Context, asked time.Time) error {
	l.ends = asked.Add(l.cfg.Lease)
	if time.Now().Before(l.renewAt()) {
		return nil
	}
	return l.renew(ctx, time.Now().Add(l.cfg.Lease))
}

func (l *lease) renewAt() time.Time { return l.ends.Add(-l.cfg.Lease * 2 / 3) }

// stopTime is the last part of a lease that was not renewed, which the command gets to stop in.
func (l *lease) stopTime() time.Duration { return min(l.cfg.Lease/6, maxStopTime) }

// keep renews the lease until ctx ends, or until it is lost or about to be.
func (l *lease) keep(ctx context.Context) error {
	for wake.Sleep(ctx, time.Until(l.renewAt())) {
		if err := l.renew(ctx, l.ends.Add(-l.stopTime())); err != nil && ctx.Err() == nil {
			return err
		}
	}
	return nil
}

func (l *lease) renew(ctx context.Context, deadline time.Time) error {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	for {
		sent := time.Now()
		// A node that hangs must leave time for the next.
		err := l.call(ctx, l.cfg.Lease/4, "renew", apijson.Renewal{Token: l.grant.Token, LeaseMS: &l.grant.LeaseMS}, nil)
		switch {
		case err == nil:
			l.ends = sent.Add(l.cfg.Lease)
			return nil
		case errors.Is(err, ErrLost):
			return err
		case !wake.Sleep(ctx, retryPause):
			return fmt.Errorf("%w: it could not be renewed in time: %w", ErrLost, err)
		}
	}
}

// release returns ErrLost if the grant had ended already. It tries every node, and goes on for a while if none answers.
func (l *lease) release(ctx context.Context) error {
	for attempt, began := 1, time.Now(); ; attempt++ {
		err := l.call(ctx, maxStopTime, "release", apijson.Release{Token: l.grant.Token}, nil)
		switch {
		case errors.Is(err, ErrLost) && attempt > 1:
			return nil // an earlier attempt may have done it, or the lease ended meanwhile
		case !errors.Is(err, apiclient.ErrUnavailable):
			return err
		case attempt < len(l.cfg.Nodes.Addrs):
		case time.Since(began) > min(maxStopTime, l.cfg.Lease) || !wake.Sleep(ctx, retryPause):
			return err
		}
	}
}
