package lockrun

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"trivet/cmd/trivet/cli/apiclient"
	"trivet/transport/apijson"
)

const (
	// longestWait bounds how long a node that hangs can keep a waiter, who then goes to the back of the queue.
	longestWait = 10 * time.Minute
	retryPause  = 100 * time.Millisecond
	maxStopTime = 5 * time.Second
	killMargin  = 50 * time.Millisecond
)

// lease is a grant, and the way to its cluster. Only one goroutine uses it at a time.
type lease struct {
	cfg   Config
	node  int // the index of the address in use
	grant apijson.Grant
	ends  time.Time
}

// call asks one node, and leaves the next call to another if this one is no use.
// The client would not move on by itself from a request that may have taken effect.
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

func acquire(ctx context.Context, cfg Config) (*lease, error) {
	l, began := &lease{cfg: cfg}, time.Now()
	answerTime := cfg.Nodes.Timeout
	if answerTime == 0 {
		answerTime = longestWait
	}
	for failures := 0; ; {
		wait, sent := longestWait, time.Now()
		if cfg.Wait != nil {
			wait = min(wait, max(*cfg.Wait-time.Since(began), 0))
		}
		request := apijson.Acquire{LeaseMS: new(cfg.Lease.Milliseconds()), WaitMS: wait.Milliseconds(), Limit: &cfg.Limit}
		err := l.call(ctx, wait+answerTime, "acquire", request, &l.grant)
		if wait > 0 && time.Since(sent) > answerTime {
			failures = 0 // the cluster was there for a good while
		}
		switch {
		case err == nil:
			return l, l.start(ctx, sent)
		case errors.Is(err, ErrBusy) && wait == longestWait:
		case errors.Is(err, apiclient.ErrUnavailable) && failures+1 < len(cfg.Nodes.Addrs):
			failures++
		default:
			return nil, err
		}
	}
}

// start makes sure of most of a lease. There is no telling when in a long wait the grant was made.
func (l *lease) start(ctx context.Context, asked time.Time) error {
	if l.ends = asked.Add(l.cfg.Lease); time.Now().Before(l.renewAt()) {
		return nil
	}
	return l.renew(ctx, time.Now().Add(l.cfg.Lease))
}

func (l *lease) renewAt() time.Time { return l.ends.Add(-l.cfg.Lease * 2 / 3) }

// stopTime is the last part of a lease that was not renewed, which the command gets to stop in.
func (l *lease) stopTime() time.Duration { return min(l.cfg.Lease/6, maxStopTime) }

// keep renews the lease until ctx ends, or until it is lost or about to be.
func (l *lease) keep(ctx context.Context) error {
	for sleep(ctx, time.Until(l.renewAt())) {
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
		case !sleep(ctx, retryPause):
			return fmt.Errorf("%w: it could not be renewed in time: %w", ErrLost, err)
		}
	}
}

// release returns ErrLost if the grant had ended already.
func (l *lease) release(ctx context.Context) (err error) {
	for attempt := range l.cfg.Nodes.Addrs {
		err = l.call(ctx, maxStopTime, "release", apijson.Release{Token: l.grant.Token}, nil)
		if errors.Is(err, ErrLost) && attempt > 0 {
			return nil // an earlier attempt may have done it, or the lease ended meanwhile
		}
		if !errors.Is(err, apiclient.ErrUnavailable) {
			break
		}
	}
	return err
}

func sleep(ctx context.Context, d time.Duration) (whole bool) {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
