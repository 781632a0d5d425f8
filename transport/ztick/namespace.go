package ztick

import (
	"cmp"
	"context"
	"iter"
	"strings"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
)

// namespace is the prefix of the ids that a token may touch. The empty one holds them all.
type namespace string

func (n namespace) holds(id string) bool { return strings.HasPrefix(id, string(n)) }

// permits reports whether all that a request names is in the namespace. Lists are narrowed instead.
func (n namespace) permits(r request) bool {
	switch r := r.(type) {
	case *schedule.SetJob:
		return n.holds(r.ID)
	case *schedule.RemoveJob:
		return n.holds(r.ID)
	case *schedule.SetRule:
		// A wider pattern would capture the jobs of other namespaces.
		return n.holds(r.ID) && n.holds(r.Pattern)
	case *schedule.SetInsideRule:
		return n.permits(&r.SetRule)
	case *schedule.RemoveRule:
		return n.holds(r.ID)
	case getJob:
		return n.holds(r.id)
	case queryJobs, listRules, stat:
		return true
	default:
		return false
	}
}

// narrow returns the prefix of the ids that start with prefix and are in the namespace, if any can.
func (n namespace) narrow(prefix string) (string, bool) {
	if n.holds(prefix) {
		return prefix, true
	}
	return string(n), strings.HasPrefix(string(n), prefix)
}

// rules is [schedule.State.Rules] without those whose pattern reaches outside the namespace.
func (n namespace) rules(s *schedule.State, prefix, from string) iter.Seq[schedule.Rule] {
	return func(yield func(schedule.Rule) bool) {
		s.Rules(prefix, from)(func(rule schedule.Rule) bool { return !rule.InNamespace(string(n)) || yield(rule) })
	}
}

// confine returns a write in the form that leaves alone a rule whose id is in the namespace and whose pattern is not.
// Below feature level 3 the log cannot check that, so it is done by a read, just before the write.
func (n namespace) confine(ctx context.Context, node *cluster.Node, w write) (write, error) {
	if n == "" {
		return w, nil
	}
	var id string
	var confined write
	switch w := w.(type) {
	case *schedule.SetRule:
		id, confined = w.ID, &schedule.SetRuleWithin{Namespace: string(n), SetRule: *w}
	case *schedule.SetInsideRule:
		id, confined = w.ID, &schedule.SetRuleWithin{Namespace: string(n), SetRule: w.SetRule}
	case *schedule.RemoveRule:
		id, confined = w.ID, &schedule.RemoveRuleWithin{Namespace: string(n), RemoveRule: *w}
	default:
		return w, nil
	}
	if node.Level() >= op.ResilienceLevel {
		return confined, nil
	}
	var foreign error
	err := node.Read(ctx, func(m *fsm.Machine) { foreign = m.Schedule.CheckNamespace(string(n), id) })
	return w, cmp.Or(err, foreign)
}
