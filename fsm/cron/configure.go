package cron

import (
	"fmt"
	"slices"

	"trivet/fsm/codec"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
	"trivet/fsm/schedule"
)

// Action is what [Configure] does to one entry, throttle or policy.
type Action string

// The actions.
const (
	Created   Action = "created"
	Updated   Action = "updated"
	Unchanged Action = "unchanged"
	Removed   Action = "removed"
)

// Change is an action on the entry, or the queue's throttle or policy, that has a name.
type Change struct {
	Name   string
	Action Action
}

// Changes follows the order of a [Configure]'s lists. What it prunes comes last.
type Changes struct{ Entries, Throttles, Policies []Change }

// Configure sets entries, throttles and policies, all or none. Setting what is already so changes nothing.
type Configure struct {
	Entries   []Spec
	Throttles []jobs.Throttle
	Policies  []jobs.SetPolicy // see [Configure.Command]
	Prune     bool             // removes all others
}

// Fields implements [codec.Value].
func (cf *Configure) Fields(c *codec.Codec) {
	codec.Values(c, &cf.Entries)
	codec.Values(c, &cf.Throttles)
	codec.Bool(c, &cf.Prune)
}

// Apply implements [op.Op].
func (cf *Configure) Apply(s *State, tx *op.Tx) (Changes, error) {
	changes, err := cf.Preview(s)
	for i, change := range changes.Entries {
		switch change.Action {
		case Created, Updated:
			s.set(tx, cf.Entries[i])
		case Removed:
			s.delete(change.Name)
		}
	}
	// Preview has checked the throttles and policies, so none of these commands can fail.
	for i, change := range changes.Throttles {
		switch change.Action {
		case Created, Updated:
			_, _ = (&jobs.SetThrottle{Throttle: cf.Throttles[i]}).Apply(s.jobs, tx)
		case Removed:
			_, _ = (&jobs.RemoveThrottle{Queue: change.Name}).Apply(s.jobs, tx)
		}
	}
	for i, change := range changes.Policies {
		switch change.Action {
		case Created, Updated:
			_, _ = cf.Policies[i].Apply(s.jobs, tx)
		case Removed:
			_, _ = (&jobs.RemovePolicy{Queue: change.Name}).Apply(s.jobs, tx)
		}
	}
	return changes, err
}

// configureAll is the form of [Configure] for feature level 3. It also encodes the policies and each
// entry's [Options], which the released encoding has no room for.
type configureAll struct{ Configure }

func (cf *configureAll) Fields(c *codec.Codec) {
	cf.Configure.Fields(c)
	for i := range cf.Entries {
		cf.Entries[i].Options.Fields(c)
	}
	codec.Values(c, &cf.Policies)
}

func (cf *configureAll) Apply(s *State, tx *op.Tx) (Changes, error) { return cf.Configure.Apply(s, tx) }

// Command returns the command to submit: one of a higher feature level if it has policies or [Options].
func (cf *Configure) Command() op.Op[State, Changes] {
	if len(cf.Policies) > 0 || slices.ContainsFunc(cf.Entries, func(spec Spec) bool { return spec.Options != Options{} }) {
		return &configureAll{*cf}
	}
	return cf
}

// set keeps an entry's place in its schedule, unless its times change.
func (s *State) set(tx *op.Tx, spec Spec) {
	entry, found := s.Entry(spec.Name)
	if !found || entry.Schedule != spec.Schedule || entry.Zone != spec.Zone {
		entry.startAfresh(tx)
	}
	entry.Spec, entry.Revision = spec, tx.Index
	s.put(entry)
}

// Preview returns what Apply would, and changes nothing.
func (cf *Configure) Preview(s *State) (Changes, error) {
	var changes Changes
	entries, queues := map[string]bool{}, map[string]bool{}
	for _, spec := range cf.Entries {
		if _, found := s.schedule.Rule(spec.Rule); spec.Rule != "" && !found {
			return Changes{}, fmt.Errorf("cron entry %q: %w: %q", spec.Name, schedule.ErrNoRule, spec.Rule)
		}
		old, found := s.Entry(spec.Name)
		changes.Entries = append(changes.Entries, Change{spec.Name, actionFor(found, old.Spec == spec)})
		entries[spec.Name] = true
	}
	for _, throttle := range cf.Throttles {
		if err := throttle.Check(); err != nil {
			return Changes{}, err
		}
		old, found := s.jobs.Throttle(throttle.Queue)
		changes.Throttles = append(changes.Throttles, Change{throttle.Queue, actionFor(found, old.Throttle == throttle)})
		queues[throttle.Queue] = true
	}
	if len(entries) < len(cf.Entries) || len(queues) < len(cf.Throttles) {
		return Changes{}, ErrNamedTwice
	}
	var err error
	changes.Policies, err = cf.previewPolicies(s.jobs)
	if err != nil {
		return Changes{}, err
	}
	if !cf.Prune {
		return changes, nil
	}
	for name := range s.byName.Scan {
		if !entries[name] {
			changes.Entries = append(changes.Entries, Change{name, Removed})
		}
	}
	for throttle := range s.jobs.Throttles(ordered.Page{}) {
		if !queues[throttle.Queue] {
			changes.Throttles = append(changes.Throttles, Change{throttle.Queue, Removed})
		}
	}
	return changes, nil
}

func (cf *Configure) previewPolicies(state *jobs.State) (changes []Change, err error) {
	named := map[string]bool{}
	for _, set := range cf.Policies {
		if err := set.Check(); err != nil {
			return nil, err
		}
		if named[set.Queue] {
			return nil, ErrNamedTwice
		}
		named[set.Queue] = true
		old, found := state.Policy(set.Queue)
		changes = append(changes, Change{set.Queue, actionFor(found, old.Equal(set.Policy))})
	}
	for queue := range state.Policies(ordered.Page{}) {
		if cf.Prune && !named[queue] {
			changes = append(changes, Change{queue, Removed})
		}
	}
	return changes, nil
}

func actionFor(found, same bool) Action {
	switch {
	case !found:
		return Created
	case same:
		return Unchanged
	default:
		return Updated
	}
}

// Remove deletes an entry and its runs. The jobs that it made stay.
type Remove struct{ Name string }

// Fields implements [codec.Value].
func (r *Remove) Fields(c *codec.Codec) { codec.String(c, &r.Name) }

// Apply implements [op.Op].
func (r *Remove) Apply(s *State, _ *op.Tx) (op.None, error) {
	if !s.delete(r.Name) {
		return op.None{}, ErrNoEntry
	}
	return op.None{}, nil
}
