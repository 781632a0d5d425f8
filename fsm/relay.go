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

// Relay looks its command up in the registry, so its row cannot be part of the registry's initializer.
func init() {
	table := []op.Definition[Machine]{op.Define(16, (*Relay).Apply, op.Traits{Level: op.ResilienceLevel})}
	register(kinds, partCore, table, func(m *Machine) *Machine { return m })
}

// Fields implements [codec.Value].
func (r *Relay) Fields(c *codec.Codec) {
	codec.Uint(c, &r.Conn)
	codec.Uint(c, &r.Epoch)
	codec.Uint(c, &r.Position)
	codec.Uint(c, &r.Confirmed)
	codec.Bool(c, &r.Undo)
	var id kindID
	if r.Command != nil {
		id = kinds.of(r.Command).id
	}
	codec.Uint(c, &id.part)
	codec.Uint(c, &id.code)
	k := kinds.byID[id]
	if k == nil || !k.relayable() {
		c.Fail()
		return
	}
	if c.Reading() {
		r.Command = k.blank()
	}
	r.Command.Fields(c)
}

// relayable reports whether a client can cause such a command. The cluster's own never need a relay.
func (k *kind) relayable() bool {
	return k.id.part != partCore && k.id.part != partProxied || k == kinds.of(&Disconnect{})
}

// Apply implements [op.Op].
func (r *Relay) Apply(m *Machine, tx *op.Tx) (any, error) {
	if !m.Proxied.Carries(r.Conn, r.Epoch) {
		return nil, proxied.ErrMoved
	}
	k := kinds.of(r.Command)
	if k.Level > m.level {
		return nil, &LevelError{Needed: k.Level, Current: m.level}
	}
	// The step takes its place first, so that an answer which the command causes counts for this request.
	slot := len(tx.Deliveries)
	tx.Send(r.Conn, nil)
	tx.Conn = r.Conn
	value, err := k.apply(r.Command, m, tx)
	step := proxied.Step{Position: r.Position, Confirmed: r.Confirmed, Type: reflect.TypeOf(r.Command), Undo: r.Undo, Value: value, Err: err}
	if r.Undo || k.Stepwise {
		step.Command = r.Command
	}
	tx.Deliveries[slot].Event = step
	return value, err
}
