package fsm

import (
	"trivet/fsm/access"
	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/values"
)

// Audited runs a command and, if that succeeds, adds a note to the audit log in the same step.
// Its result is the command's.
type Audited struct {
	Note access.Note
	// SkipIfNone leaves the note out if the command's result says that it found nothing to change.
	SkipIfNone bool
	Command    op.Command
}

// Audited looks its command up in the registry, so its row cannot be part of the registry's initializer.
func init() {
	table := []op.Definition[Machine]{op.Define(17, (*Audited).Apply, op.Traits{Level: op.ResilienceLevel})}
	register(kinds, partCore, table, func(m *Machine) *Machine { return m })
}

// Fields implements [codec.Value].
func (a *Audited) Fields(c *codec.Codec) {
	a.Note.Fields(c)
	codec.Bool(c, &a.SkipIfNone)
	var id kindID
	if a.Command != nil {
		id = kinds.of(a.Command).id
	}
	codec.Uint(c, &id.part)
	codec.Uint(c, &id.code)
	k := kinds.byID[id]
	if k == nil || !k.relayable() && k != kinds.of(&Relay{}) {
		c.Fail()
		return
	}
	if c.Reading() {
		a.Command = k.blank()
	}
	a.Command.Fields(c)
}

// Apply implements [op.Op].
func (a *Audited) Apply(m *Machine, tx *op.Tx) (any, error) {
	k := kinds.of(a.Command)
	if k.Level > m.level {
		return nil, &LevelError{Needed: k.Level, Current: m.level}
	}
	value, err := k.apply(a.Command, m, tx)
	foundNone := value == 0 || value == false || value == values.Removed{}
	if err == nil && (!a.SkipIfNone || !foundNone) {
		_, _ = a.Note.Apply(m.Access, tx) // it cannot fail
	}
	return value, err
}
