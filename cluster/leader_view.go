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
	links  map[fsm.NodeID]int // that are open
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

func (r *reports) countLinks(from fsm.NodeID, delta int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.links == nil {
		r.links = map[fsm.NodeID]int{}
	}
	r.links[from] += delta
}

func (r *reports) hasLink(from fsm.NodeID) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.links[from] > 0
}

// view is the node's view of the members, with what they have reported in this term.
func (t *Term) view() membership.View { return t.viewSince(time.Now().Add(-link.SilenceLimit), 0) }

// viewSince counts a member as reachable and in sync only by what came from it after a moment,
// and only if it has stored the log up to index.
func (t *Term) viewSince(moment time.Time, index uint64) membership.View {
	view := t.node.roster.view()
	for i := range view.Members {
		m := &view.Members[i]
		report, at := t.reports.last(m.ID)
		if m.ID == view.Self {
			report, m.Reachable, m.Linked, m.Answering, m.InSync = t.node.report(), true, true, true, true
		} else {
			answered, stored := t.raft.Progress(m.ID, moment, index)
			m.Reachable, m.Linked, m.Answering, m.InSync = at.After(moment), t.reports.hasLink(m.ID), answered, answered && stored
		}
		m.Silence = t.silence(m.ID)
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

// awaitReports runs check after each report, until it passes or the deadline has come.
func (t *Term) awaitReports(ctx context.Context, deadline time.Time, check func() error) (err error) {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	_ = t.reports.arrived.Await(ctx, func() bool {
		err = check()
		return err == nil
	})
	return err
}
