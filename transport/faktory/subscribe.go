package faktory

import (
	"slices"
	"sync/atomic"

	"trivet/cluster"
	"trivet/fsm/jobs"
	"trivet/fsm/locks"
	"trivet/fsm/op"
)

// maxSubscribed is how many queues of earlier FETCHes a connection still counts as fetching from.
const maxSubscribed = 100

// subscription is what the log has been told of the queues that a connection fetches from.
// It only grows, so a worker that shuffles or rotates its queues writes nothing after its first round.
type subscription struct {
	queues []string    // in order of name
	told   *jobs.Fetch // the latest FETCH that they cover
	lost   atomic.Bool // the log may have forgotten the connection
}

func (s *session) subscribe(fetch *jobs.Fetch) {
	sub := &s.subscription
	lost := sub.lost.Load()
	if sub.told == fetch && !lost {
		return
	}
	queues := slices.Concat(sub.queues, fetch.Queues)
	slices.Sort(queues)
	queues = slices.Compact(queues)
	if len(queues) == len(sub.queues) && !lost {
		sub.told = fetch
		return
	}
	// A post waits for a leader, so those of workers that keep reconnecting would pile up without one.
	if s.node.Level() < op.ResilienceLevel || s.node.Ready() != nil {
		return
	}
	if len(queues) > maxSubscribed {
		queues = slices.Compact(slices.Sorted(slices.Values(fetch.Queues)))
	}
	sub.lost.Store(false)
	changed := lost || !slices.Equal(queues, sub.queues)
	sub.queues, sub.told = queues, fetch
	if changed {
		owner := locks.Owner{Address: s.conn.RemoteAddr().String(), Node: s.node.Name()}
		cluster.Post(s.client, &jobs.Subscribe{WID: s.wid, Queues: queues, Owner: owner})
	}
}
