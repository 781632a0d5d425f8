package cron

import (
	"fmt"

	"trivet/fsm/codec"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
	"trivet/fsm/schedule"
)

// Action is what [Configure] does to one entry or throttle.
type Action string

// The actions.
const (
	Created   Action = "created"
	Updated   Action = "updated"
	Unchanged Action = "unchanged"
	Removed   Action = "removed"
)

// Change is an action on the entry, or the queue's throttle, that has a name.
type Change struct {
	Name   string
	Action Action
}

// Changes follows the order of a [Configure]'s lists. What it prunes comes last.
type Changes struct{ Entries, Throttles []Change }

// Configure sets entries and throttles, all or none. Setting what is already so changes nothing.
type Configure struct {
	Entries   []Spec
	Throttles []jobs.Throttle
	Prune     bool // removes all others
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
	// Preview has checked the throttles, so neither command can fail.
	for i, change := range changes.Throttles {
		switch change.Action {
		case Created, Updated:
			_, _ = (&jobs.SetThrottle{Throttle: cf.Throttles[i]}).Apply(s.jobs, tx)
		case Removed:
			_, _ = (&jobs.RemoveThrottle{Queue: change.Name}).Apply(s.jobs, tx)
		}
	}
	return changes, err
}

// set keeps an entry's place in its schedule, unless its times change.
func (s *State) set(tx *op.Tx, spec Spec) {
	entry, found := s.Entry(spec.Name)
	if !found || entry.Schedule != spec.Schedule || entry.Zone != spec.Zone {
		entry.Next, entry.Since = Occurrence{}, 0
		if tx.WallAgreed {
			entry.Since = tx.Wall
		}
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

// Remove deletes an entry. The jobs that it made stay.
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
