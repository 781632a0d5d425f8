package workload

import (
	"fmt"
	"slices"
	"time"

	"trivet/test/faults/history"
)

// An Outage is a time in which the cluster may have had no healthy majority.
type Outage struct{ Start, End time.Duration }

// CheckUninterrupted is the promise of a proxy: outside the outages, no client of a wire protocol
// gets an error or loses its connection. Only a subscriber may be closed, rather than miss an event.
func CheckUninterrupted(ops history.Ops, outages []Outage) error {
	holds := holdsOf(ops.Of("locks"))
	broken := ops.Where(func(op history.Op) bool {
		switch {
		case op.Trouble == "", op.Workload == "events" && op.Trouble == history.Closed && (op.Verb == "subscribe" || op.Verb == "probe"):
			return false
		case op.Trouble == history.ErrorReply && outlivedLease(op, ops, holds):
			return false
		default:
			return !slices.ContainsFunc(outages, func(o Outage) bool { return op.Start < o.End && op.End > o.Start })
		}
	})
	if len(broken) > 0 {
		return fmt.Errorf("%d clients of a proxy were interrupted though a majority was healthy, the first in %s: %v", len(broken), broken[0].Workload, broken[0])
	}
	return nil
}

// outlivedLease reports whether op gives up or renews a grant whose lease may be over. dflockd
// answers that with the same reply as an unknown outcome.
func outlivedLease(op history.Op, ops history.Ops, holds []hold) bool {
	if op.Verb != "release" && op.Verb != "renew" {
		return false
	}
	if op.Workload == "workflows" {
		return slices.ContainsFunc(ops.Done("lock"), func(lock history.Op) bool { return lock.Key == op.Key && op.End >= lock.Start+flowLease })
	}
	return slices.ContainsFunc(holds, func(h hold) bool {
		asked := h.grant.Start
		for _, renewal := range h.uses.Done("renew") {
			asked = renewal.Start
		}
		return h.grant.Result == op.Arg && op.End >= asked+lease
	})
}
