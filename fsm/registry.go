package fsm

import (
	"fmt"
	"reflect"

	"trivet/fsm/access"
	"trivet/fsm/cron"
	"trivet/fsm/jobs"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/fsm/proxied"
	"trivet/fsm/schedule"
	"trivet/fsm/signals"
	"trivet/fsm/values"
)

// kindID names a type of command in the log.
type kindID struct {
	part partID
	code uint8
}

// kind is a type of command, bound to its part of the machine.
type kind struct {
	op.Traits
	id    kindID
	blank func() op.Command
	apply func(op.Command, *Machine, *op.Tx) (any, error)
}

type registry struct {
	byID   map[kindID]*kind
	byType map[reflect.Type]*kind
	all    []*kind
}

var kinds = func() *registry {
	r := &registry{byID: map[kindID]*kind{}, byType: map[reflect.Type]*kind{}}
	register(r, partCore, coreCommands, func(m *Machine) *Machine { return m })
	register(r, partSignals, signals.Commands, func(m *Machine) *signals.State { return m.Signals })
	register(r, partLocks, locks.Commands, func(m *Machine) *locks.State { return m.Locks })
	register(r, partValues, values.Commands, func(m *Machine) *values.State { return m.Values })
	register(r, partJobs, jobs.Commands, func(m *Machine) *jobs.State { return m.Jobs })
	register(r, partSchedule, schedule.Commands, func(m *Machine) *schedule.State { return m.Schedule })
	register(r, partCron, cron.Commands, func(m *Machine) *cron.State { return m.Cron })
	register(r, partProxied, proxied.Commands, func(m *Machine) *proxied.State { return m.Proxied })
	register(r, partAccess, access.Commands, func(m *Machine) *access.State { return m.Access })
	return r
}()

func register[S any](r *registry, part partID, table []op.Definition[S], state func(*Machine) *S) {
	for _, def := range table {
		k := &kind{
			Traits: def.Traits,
			id:     kindID{part, def.Code},
			blank:  def.New,
			apply:  func(c op.Command, m *Machine, tx *op.Tx) (any, error) { return def.Apply(c, state(m), tx) },
		}
		if r.byID[k.id] != nil || r.byType[def.Type] != nil {
			panic(fmt.Sprintf("fsm: %v or its code %d is defined twice", def.Type, def.Code))
		}
		r.byID[k.id], r.byType[def.Type], r.all = k, k, append(r.all, k)
	}
}

func (r *registry) of(command op.Command) *kind {
	k := r.byType[reflect.TypeOf(command)]
	if k == nil {
		panic(fmt.Sprintf("fsm: %T is in no command table", command))
	}
	return k
}

// TraitsOf returns what a node must know of a command before proposing it.
func TraitsOf(command op.Command) op.Traits {
	traits := kinds.of(command).Traits
	if outer, ok := command.(wrapper); ok && outer.wrapped() != nil {
		inner := TraitsOf(outer.wrapped())
		inner.Level = max(inner.Level, traits.Level)
		return inner
	}
	return traits
}

// Blanks returns a zero command of every type, in a fixed order.
func Blanks() []op.Command {
	blanks := make([]op.Command, len(kinds.all))
	for i, k := range kinds.all {
		blanks[i] = k.blank()
	}
	return blanks
}
