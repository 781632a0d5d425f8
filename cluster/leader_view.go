package cluster

import (
	"context"
	"sync"
	"time"

	"trivet/cluster/link"
	"trivet/cluster/membership"
	"trivet/cluster/wake"
	"trivet/fsm"
)

// reports holds the latest report of each follower in one term.
type reports struct {
	arrived wake.Broadcast

	mu     sync.Mutex
	byNode map[fsm.NodeID]timedReport
}

type timedReport struct {
	link.Report
	at time.Time
}

func (r *reports) put(from fsm.NodeID, report link.Report) {
	defer r.arrived.Notify()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.byNode == nil {
		r.byNode = map[fsm.NodeID]timedReport{}
	}
	r.byNode[from] = timedReport{report, time.Now()}
}

// last returns a node's latest report and when it came, which is the zero time if none has.
func (r *reports) last(id fsm.NodeID) (link.Report, time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.byNode[id].Report, r.byNode[id].at
}

// view is the node's view of the members, with what they have reported in this term.
func (t *Term) view() membership.View {
	view := t.node.view()
	for i := range view.Members {
		m := &view.Members[i]
		report, at := t.reports.last(m.ID)
		if m.ID == view.Self {
			report, at = t.node.report(), time.Now()
		}
		m.Reachable, m.Silence = time.Since(at) < link.SilenceLimit, t.silence(m.ID)
		m.Applied, m.Retiring, m.ClockAgreed = report.Applied, report.Retiring, t.hasAgreedClock(m.ID)
	}
	return view
}

// silence is how long this term has gone without a report from a node.
func (t *Term) silence(id fsm.NodeID) time.Duration {
	if id == t.node.origin.Node {
		return 0
	}
	_, at := t.reports.last(id)
	return min(time.Since(at), time.Since(t.began))
}

// checkOnceHeard runs a check on who is reachable. A new term is first given time to hear from everyone.
func (t *Term) checkOnceHeard(ctx context.Context, check func(membership.View) error) (err error) {
	ctx, cancel := context.WithDeadline(ctx, t.began.Add(link.SilenceLimit))
	defer cancel()
	_ = t.reports.arrived.Await(ctx, func() bool {
		err = check(t.view())
		return err == nil
	})
	return err
}
