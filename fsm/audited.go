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

func (a *Audited) wrapped() op.Command { return a.Command }

// Fields implements [codec.Value].
func (a *Audited) Fields(c *codec.Codec) {
	a.Note.Fields(c)
	codec.Bool(c, &a.SkipIfNone)
	codeWrapped(c, &a.Command, func(k *kind) bool { return k.fromClient() || k == kinds.of(&Relay{}) })
}

// Apply implements [op.Op].
func (a *Audited) Apply(m *Machine, tx *op.Tx) (any, error) {
	value, err := m.applyWrapped(tx, a.Command)
	foundNone := value == 0 || value == false || value == values.Removed{}
	if err == nil && (!a.SkipIfNone || !foundNone) {
		_, _ = a.Note.Apply(m.Access, tx) // it cannot fail
	}
	return value, err
}
