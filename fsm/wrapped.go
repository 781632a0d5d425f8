package fsm

import (
	"fmt"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// A wrapper is a command that runs another.
type wrapper interface {
	wrapped() op.Command
}

// Wrappers look their commands up in the registry, so their rows cannot be part of its initializer.
func init() {
	register(kinds, partCore, []op.Definition[Machine]{
		op.Define(16, (*Relay).Apply, op.Traits{Level: op.ResilienceLevel}),
		op.Define(17, (*Audited).Apply, op.Traits{Level: op.ResilienceLevel}),
	}, func(m *Machine) *Machine { return m })
}

// codeWrapped codes a wrapper's command: its type, which must be one that is allowed, and then its fields.
func codeWrapped(c *codec.Codec, command *op.Command, allowed func(*kind) bool) {
	var id kindID
	if *command != nil {
		id = kinds.of(*command).id
	}
	codec.Uint(c, &id.part)
	codec.Uint(c, &id.code)
	k := kinds.byID[id]
	if k == nil || !allowed(k) {
		if !c.Reading() && *command != nil {
			// Losing this node is the lesser harm: in the log, the command would stop every node at every start.
			panic(fmt.Sprintf("%T cannot be wrapped", *command))
		}
		c.Fail()
		return
	}
	if c.Reading() {
		*command = k.blank()
	}
	(*command).Fields(c)
}

// FromClient reports whether a command may be wrapped in [Audited] or [Relay].
func FromClient(command op.Command) bool { return kinds.of(command).fromClient() }

// fromClient reports whether a client can cause such a command. The cluster's own are never wrapped.
func (k *kind) fromClient() bool {
	return k.id.part != partCore && k.id.part != partProxied || k == kinds.of(&Disconnect{})
}

func (m *Machine) applyWrapped(tx *op.Tx, command op.Command) (any, error) {
	k := kinds.of(command)
	if k.Level > m.level {
		return nil, &LevelError{Needed: k.Level, Current: m.level}
	}
	return k.apply(command, m, tx)
}
