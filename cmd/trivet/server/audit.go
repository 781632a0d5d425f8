package server

import (
	"log/slog"
	"math"
	"slices"

	"trivet/cluster"
	"trivet/cluster/wake"
	"trivet/fsm"
	"trivet/fsm/access"
	"trivet/fsm/op"
)

// auditLogger copies the audit log's records to the log of the node that led when they were made.
type auditLogger struct {
	node     *cluster.Node
	logger   *slog.Logger
	recorded wake.Signal
}

func logAudit(node *cluster.Node, logger *slog.Logger) {
	a := &auditLogger{node: node, logger: logger, recorded: wake.NewSignal()}
	node.Listen(a)
	// Records can be made until the term ends, so lead must run that long. It gets a goroutine
	// of its own because a hand-over waits for the function given here to return.
	node.Lead(func(term *cluster.Term) { go a.lead(term) })
}

// Deliver implements [cluster.Handler]. Logging can block, so it only wakes lead.
func (a *auditLogger) Deliver(event op.Event) {
	if _, ok := event.(access.Recorded); ok {
		a.recorded.Send()
	}
}

// Gap implements [cluster.Handler]. A leader misses no entry.
func (*auditLogger) Gap() {}

func (a *auditLogger) lead(term *cluster.Term) {
	var lastID uint64
	for leading := true; leading; {
		select {
		case <-a.recorded:
		case <-term.Context().Done():
			leading = false
		}
		var fresh []*access.Record
		a.node.Peek(func(m *fsm.Machine) {
			for record := range m.Access.Records(math.MaxUint64) {
				if record.ID <= lastID || record.Index < term.FirstIndex() {
					return
				}
				fresh = append(fresh, record)
			}
		})
		for _, r := range slices.Backward(fresh) {
			a.logger.Info("audit", "id", r.ID, "actor", r.Actor, "address", r.Address, "action", r.Action, "target", r.Target)
			lastID = r.ID
		}
	}
}
