package proxy

import (
	"cmp"
	"slices"
	"time"
)

const (
	// silenceLimit is how long a node may miss its pings before it is taken for frozen. A needless move is harmless.
	silenceLimit = time.Second
	// unreadyLimit is how long a node may stay unready while another is ready. After an election they differ for a moment.
	unreadyLimit = 500 * time.Millisecond
	// clusterSilence is how long no node of the clients' cluster must answer before another cluster is used.
	clusterSilence = 10 * time.Second
	reviewPeriod   = 100 * time.Millisecond
)

// health is what the choice of a node depends on.
type health struct {
	answers   bool // it has been heard from within silenceLimit
	ready     bool
	leaving   bool
	resumable bool
	// levelUnknown is true of an unready node that seems to be below the level for resuming. It may only
	// have yet to replay its log, and a connection that was relayed to it would end with it.
	levelUnknown bool
	steady       bool
	// since is how long ready has been what it is. For a node that was never ready, it is the longest time there is.
	since time.Duration
	lot   uint64 // random, so that many proxies spread over the nodes
}

func (h health) usable() bool { return h.answers && !h.leaving }

// choose returns the index of the node to use, given that of the one in use. Either is -1 for none.
func choose(nodes []health, current int) int {
	var usable []int
	for i, node := range nodes {
		if node.usable() && !node.levelUnknown {
			usable = append(usable, i)
		}
	}
	if len(usable) == 0 {
		return current
	}
	best := slices.MinFunc(usable, func(a, b int) int { return rank(nodes[a], nodes[b]) })
	if current < 0 || !nodes[current].usable() {
		return best
	}
	in, other := nodes[current], nodes[best]
	if !in.ready && other.ready && min(in.since, other.since) >= unreadyLimit {
		return best
	}
	return current
}

// rank orders nodes, the best first. Among unready ones that is the last to have been
// ready: it is probably in an election, where the others are cut off or catching up.
func rank(a, b health) int {
	if a.ready != b.ready || a.resumable != b.resumable {
		return cmp.Or(trueFirst(a.ready, b.ready), trueFirst(a.resumable, b.resumable))
	}
	if !a.ready {
		return cmp.Compare(a.since, b.since)
	}
	return cmp.Or(trueFirst(a.steady, b.steady), cmp.Compare(a.lot, b.lot))
}

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	default:
		return 1
	}
}
