package fsm

import (
	"reflect"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/proxied"
)

// Relay runs a command for a proxied connection, unless that has moved to another
// node. Its result is the command's, and every replica sees it as a [proxied.Step].
type Relay struct {
	Conn      op.Conn
	Epoch     uint64
	Position  uint64 // these three as in [proxied.Step]
	Confirmed uint64
	Undo      bool
	Command   op.Command
}

func (r *Relay) wrapped() op.Command { return r.Command }

// Fields implements [codec.Value].
func (r *Relay) Fields(c *codec.Codec) {
	codec.Uint(c, &r.Conn)
	codec.Uint(c, &r.Epoch)
	codec.Uint(c, &r.Position)
	codec.Uint(c, &r.Confirmed)
	codec.Bool(c, &r.Undo)
	codeWrapped(c, &r.Command, (*kind).fromClient)
}

// Apply implements [op.Op].
func (r *Relay) Apply(m *Machine, tx *op.Tx) (any, error) {
	if !m.Proxied.Carries(r.Conn, r.Epoch) {
		return nil, proxied.ErrMoved
	}
	// The step takes its place first, so that an answer which the command causes counts for this request.
	slot := len(tx.Deliveries)
	tx.Send(r.Conn, nil)
	tx.Conn = r.Conn
	value, err := m.applyWrapped(tx, r.Command)
	step := proxied.Step{Position: r.Position, Confirmed: r.Confirmed, Type: reflect.TypeOf(r.Command), Undo: r.Undo, Value: value, Err: err}
	if r.Undo || TraitsOf(r.Command).Stepwise {
		step.Command = r.Command
	}
	tx.Deliveries[slot].Event = step
	return value, err
}
