package jobs

import (
	"maps"
	"slices"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// Subscribe says which queues the sending connection fetches from, until it closes. It changes no
// outcome: a waiting FETCH writes nothing, so without it nobody could tell that a queue has no worker.
type Subscribe struct {
	WID    string // empty if the client is no worker
	Queues []string
}

// Fields implements [codec.Value].
func (sb *Subscribe) Fields(c *codec.Codec) {
	codec.String(c, &sb.WID)
	codec.Slice(c, &sb.Queues, codec.String)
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
}

// Demand visits every connection that fetches, so call it on a clone.
func (s *State) Demand() Demand {
	byHolder := map[holder]map[string]bool{}
	for conn, sb := range s.fetchers.Scan {
		h := holderFor(sb.WID, conn)
		if byHolder[h] == nil {
			byHolder[h] = map[string]bool{}
		}
		for _, queue := range sb.Queues {
			byHolder[h][queue] = true
		}
	}
	demand := Demand{Workers: map[string]int{}, Queues: map[string][]string{}}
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
