package httpapi

import (
	"strings"

	"trivet/fsm/schedule"
	"trivet/runners/rulespec"
	"trivet/transport/apijson"
)

// nextRunHorizon is how many of the soonest schedules are searched for the rules' next runs.
const nextRunHorizon = 20_000

// ruleDescriber finds the next runs once, for any number of rules. Only an admin
// sees the arguments of one that acts outside, since a command can hold a secret in any form.
func (v view) ruleDescriber(to caller) func(schedule.Rule) apijson.Rule {
	next, complete := v.Schedule.NextRuns(nextRunHorizon)
	v.addCronRuns(next)
	ifAny := func(job *schedule.Job) *apijson.Schedule {
		if job == nil {
			return nil
		}
		return new(v.schedule(*job))
	}
	return func(stored schedule.Rule) apijson.Rule {
		rule := apijson.Rule{
			ID: stored.ID, Ref: apijson.Ref(stored.ID), LastRun: ifAny(stored.Last), LastFailure: ifAny(stored.LastFailure),
			NewRule: apijson.NewRule{Pattern: stored.Pattern, Runner: stored.Runner.Kind, Args: rulespec.Redacted(stored.Runner)},
		}
		if !to.has(administer) && !stored.Runner.Kind.Inside() {
			rule.Args = []string{"***"}
		}
		if job, found := next[stored.ID]; found {
			rule.NextRun = ifAny(&job)
		} else {
			rule.NextRunUnknown = !complete
		}
		return rule
	}
}

func listRules(r *request) (apijson.Page[apijson.Rule], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.Rule]{}, err
	}
	return listing[schedule.Rule, apijson.Rule]{
		all: state.Schedule.Rules(names.Prefix, firstID(p)), total: state.Schedule.Counts().Rules, show: state.ruleDescriber(callerOf(r.Request)),
		position: func(rule schedule.Rule) string { return rule.ID },
	}.page(p), nil
}

func getRule(r *request) (apijson.Rule, error) {
	id := r.name("id")
	state, err := r.read()
	if err != nil {
		return apijson.Rule{}, err
	}
	rule, found := state.Schedule.Rule(id)
	if !found {
		return apijson.Rule{}, schedule.ErrNoRule
	}
	return state.ruleDescriber(callerOf(r.Request))(rule), nil
}

func (s *Server) setRule(r *request) (apijson.Outcome, error) {
	var given struct {
		apijson.NewRule
		Pattern *string `json:"pattern"` // an empty one matches every id, so it must be meant
	}
	r.body(&given)
	r.require(given.Pattern != nil, "pattern is required")
	if r.fault != nil {
		return apijson.Outcome{}, r.fault
	}
	given.Runner = schedule.Kind(strings.ToLower(strings.TrimSpace(string(given.Runner))))
	runner, err := s.cfg.Rules.Check(schedule.Runner{Kind: given.Runner, Args: given.Args})
	r.require(err == nil, "%w", err)
	r.require(len(runner.Args) == len(given.Args), "too many arguments: %s takes %d", runner.Kind, len(runner.Args))
	id, pattern := r.newID(), r.deref("pattern", *given.Pattern)
	r.requireOneLine("a pattern", pattern)
	for _, arg := range runner.Args {
		r.requireOneLine("an argument", arg)
	}
	return done(write(r, schedule.NewSetRule(id, pattern, runner)))
}

func removeRule(r *request) (apijson.Outcome, error) {
	return done(write(r, &schedule.RemoveRule{ID: r.name("id")}))
}
