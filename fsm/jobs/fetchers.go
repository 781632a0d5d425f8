package jobs

import (
	"maps"
	"slices"

	"trivet/fsm/codec"
	"trivet/fsm/locks"
	"trivet/fsm/op"
)

// Subscribe says which queues the sending connection fetches from, until it closes. It changes no
// outcome: a waiting FETCH writes nothing, so without it nobody could tell that a queue has no worker.
type Subscribe struct {
	WID    string // empty if the client is no worker
	Queues []string
	Owner  locks.Owner // shown with the locks of the jobs that it fetches
}

// Fields implements [codec.Value].
func (sb *Subscribe) Fields(c *codec.Codec) {
	codec.String(c, &sb.WID)
	codec.Slice(c, &sb.Queues, codec.String)
	sb.Owner.Fields(c)
}

// Apply implements [op.Op].
func (sb *Subscribe) Apply(s *State, tx *op.Tx) (op.None, error) {
	if tx.Conn != 0 {
		s.fetchers.Set(tx.Conn, *sb)
	}
	return op.None{}, nil
}

func (s *State) unsubscribe(gone op.Span) {
	for _, conn := range connsIn(s.fetchers, gone) {
		s.fetchers.Delete(conn)
	}
}

// Demand says who fetches from which queue.
type Demand struct {
	Workers map[string]int      // by queue: the running workers, and the connections of other clients
	Queues  map[string][]string // by wid, in order of name
	// Incomplete is true if some workers may fetch from queues that are not on record.
	Incomplete bool
}

// Demand visits every connection that fetches and every reservation, so call it on a clone.
func (s *State) Demand() Demand {
	demand, byHolder := Demand{Workers: map[string]int{}, Queues: map[string][]string{}}, map[holder]map[string]bool{}
	add := func(h holder, queues ...string) {
		if byHolder[h] == nil {
			byHolder[h] = map[string]bool{}
		}
		for _, queue := range queues {
			byHolder[h][queue] = true
		}
	}
	for conn, sb := range s.fetchers.Scan {
		add(holderFor(sb.WID, conn), sb.Queues...)
	}
	// A worker that has been busy since it reconnected, or since the feature level rose, has yet to name its queues.
	for r := range s.byQueue.All() {
		if w, known := s.workers.Get(r.WID); known && w.Connections > 0 && w.Phase == Running {
			h := holderFor(r.WID, r.conn)
			demand.Incomplete = demand.Incomplete || byHolder[h] == nil
			add(h, r.Queue)
		}
	}
	for h, queues := range byHolder {
		if h.wid != "" {
			demand.Queues[h.wid] = slices.Sorted(maps.Keys(queues))
		}
		if s.Phase(h.wid) != Running {
			continue
		}
		for queue := range queues {
			demand.Workers[queue]++
		}
	}
	return demand
}
