package httpapi

import (
	"trivet/fsm/schedule"
	"trivet/runners/rulespec"
)

// nextRunHorizon is how many of the soonest schedules are searched for the rules' next runs.
const nextRunHorizon = 20_000

// Rule describes a rule, without the password that its URL may hold.
type Rule struct {
	ID  string `json:"id"`
	Ref string `json:"ref"`
	NewRule
	NextRun        *Schedule `json:"next_run,omitempty"`
	NextRunUnknown bool      `json:"next_run_unknown,omitempty"`
	LastRun        *Schedule `json:"last_run,omitempty"`
	LastFailure    *Schedule `json:"last_failure,omitempty"`
}

// NewRule is the request that sets a rule.
type NewRule struct {
	Pattern string        `json:"pattern"`
	Runner  schedule.Kind `json:"runner"`
	Args    []string      `json:"args"`
}

// ruleDescriber finds the next runs once, for any number of rules.
func (v view) ruleDescriber() func(schedule.Rule) Rule {
	next, complete := v.Schedule.NextRuns(nextRunHorizon)
	ifAny := func(job *schedule.Job) *Schedule {
		if job == nil {
			return nil
		}
		return new(v.schedule(*job))
	}
	return func(stored schedule.Rule) Rule {
		rule := Rule{
			ID: stored.ID, Ref: Ref(stored.ID), LastRun: ifAny(stored.Last), LastFailure: ifAny(stored.LastFailure),
			NewRule: NewRule{Pattern: stored.Pattern, Runner: stored.Runner.Kind, Args: rulespec.Redacted(stored.Runner)},
		}
		if job, found := next[stored.ID]; found {
			rule.NextRun = ifAny(&job)
		} else {
			rule.NextRunUnknown = !complete
		}
		return rule
	}
}

func listRules(r *request) (Page[Rule], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return Page[Rule]{}, err
	}
	return listing[schedule.Rule, Rule]{
		all: state.Schedule.Rules(names.Prefix, firstID(p)), total: state.Schedule.Counts().Rules, show: state.ruleDescriber(),
		position: func(rule schedule.Rule) string { return rule.ID },
	}.page(p), nil
}

func getRule(r *request) (Rule, error) {
	id := r.name("id")
	state, err := r.read()
	if err != nil {
		return Rule{}, err
	}
	rule, found := state.Schedule.Rule(id)
	if !found {
		return Rule{}, schedule.ErrNoRule
	}
	return state.ruleDescriber()(rule), nil
}

func (s *Server) setRule(r *request) (Outcome, error) {
	var given struct {
		NewRule
		Pattern *string `json:"pattern"` // an empty one matches every id, so it must be meant
	}
	r.body(&given)
	r.require(given.Pattern != nil, "pattern is required")
	if r.fault != nil {
		return Outcome{}, r.fault
	}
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

func removeRule(r *request) (Outcome, error) {
	return done(write(r, &schedule.RemoveRule{ID: r.name("id")}))
}
