package httpapi

import (
	"trivet/fsm"
	"trivet/fsm/cron"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/runners/cronspec"
	"trivet/transport/apijson"
	"trivet/transport/jobjson"
)

func (s *Server) apply(r *request) (apijson.Applied, error) {
	var given apijson.Configuration
	r.body(&given)
	return s.configure(r, given)
}

func (s *Server) configure(r *request, given apijson.Configuration) (apijson.Applied, error) {
	command := &cron.Configure{Prune: given.Prune}
	named := map[string]bool{}
	for _, entry := range given.Cron {
		named[entry.Name] = true
		if entry.Rule != "" {
			r.requireAdmin("set a cron entry that fires a rule")
		}
		spec, err := entry.Spec(s.cfg.Jobs)
		r.require(err == nil, "cron entry %.64q: %w", entry.Name, err)
		if spec.Job != "" && spec.Job.Unpack().Priority != 0 {
			r.needLevel(op.ResilienceLevel)
		}
		if r.needLevel(max(cronspec.Level(spec), op.WorkflowLevel)) >= op.ResilienceLevel && err == nil && spec.Job != "" {
			spec.Job, _ = jobjson.WithCanonicalKey(spec.Job) // so that it matches the other spellings of a unique job
		}
		command.Entries = append(command.Entries, spec)
	}
	for _, queue := range given.Queues {
		policy, err := storedPolicy(queue.Queue, queue.Policy)
		r.require(err == nil, "policy of %.64q: %w", queue.Queue, err)
		r.needLevel(op.ResilienceLevel)
		command.Policies = append(command.Policies, jobs.SetPolicy{Queue: queue.Queue, Policy: policy})
	}
	for _, queue := range given.Throttles {
		throttle, err := queue.Throttle()
		r.require(err == nil, "throttle %.64q: %w", queue.Queue, err)
		command.Throttles = append(command.Throttles, throttle)
	}
	r.guardRuleEntries(func(name string) bool { return given.Prune || named[name] })
	if !given.DryRun {
		return applied(write(r, command.Command()))
	}
	switch state, err := r.read(); {
	case err != nil:
		return apijson.Applied{}, err
	case state.Level() < op.WorkflowLevel:
		return apijson.Applied{}, &fsm.LevelError{Needed: op.WorkflowLevel, Current: state.Level()}
	default:
		return applied(command.Preview(state.Cron))
	}
}

func applied(changes cron.Changes, err error) (apijson.Applied, error) {
	all := []apijson.AppliedChange{}
	for _, change := range changes.Entries {
		all = append(all, apijson.AppliedChange{Kind: "cron", Name: change.Name, Action: change.Action})
	}
	for _, change := range changes.Throttles {
		all = append(all, apijson.AppliedChange{Kind: "throttle", Name: change.Name, Action: change.Action})
	}
	for _, change := range changes.Policies {
		all = append(all, apijson.AppliedChange{Kind: "policy", Name: change.Name, Action: change.Action})
	}
	return apijson.Applied{Changes: all}, err
}
