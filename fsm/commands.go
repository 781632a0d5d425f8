package fsm

import (
	"trivet/fsm/codec"
	"trivet/fsm/op"
)

var coreCommands = []op.Definition[Machine]{
	op.Define(1, (*Introduce).Apply, op.Traits{}),
	op.Define(2, (*DeclareDead).Apply, op.Traits{}),
	op.Define(3, (*Disconnect).Apply, op.Traits{}),
	op.Define(4, (*RaiseLevel).Apply, op.Traits{}),
	op.Define(5, (*Checkpoint).Apply, op.Traits{}),
	op.Define(6, (*Refound).Apply, op.Traits{}),
}

// Introduce is the first command of every incarnation.
type Introduce struct {
	Node    NodeID
	Profile Profile
}

// Fields implements [codec.Value].
func (i *Introduce) Fields(c *codec.Codec) {
	codec.Uint(c, &i.Node)
	i.Profile.Fields(c)
}

// Apply implements [op.Op].
func (i *Introduce) Apply(m *Machine, _ *op.Tx) (op.None, error) {
	if at, found := m.nodes.search(i.Node); found {
		m.nodes[at].Profile = i.Profile
	}
	return op.None{}, nil
}

// DeclareDead is the leader's decision that a silent incarnation is dead.
type DeclareDead struct{ Origin Origin }

// Fields implements [codec.Value].
func (d *DeclareDead) Fields(c *codec.Codec) { d.Origin.Fields(c) }

// Apply implements [op.Op].
func (d *DeclareDead) Apply(m *Machine, tx *op.Tx) (op.None, error) {
	if at, found := m.nodes.search(d.Origin.Node); found && m.nodes[at].Origin == d.Origin {
		m.markDown(tx, &m.nodes[at])
	}
	return op.None{}, nil
}

// Disconnect is the last command of a connection that may have left state behind.
type Disconnect struct{ How op.Departure }

// Fields implements [codec.Value].
func (d *Disconnect) Fields(c *codec.Codec) { codec.Uint(c, &d.How) }

// Apply implements [op.Op].
func (d *Disconnect) Apply(m *Machine, tx *op.Tx) (op.None, error) {
	if tx.Conn != 0 {
		m.drop(tx, op.Span{First: tx.Conn, Last: tx.Conn}, d.How)
	}
	return op.None{}, nil
}

// RaiseLevel turns on features that every member has said it supports.
type RaiseLevel struct{ To op.Level }

// Fields implements [codec.Value].
func (r *RaiseLevel) Fields(c *codec.Codec) { codec.Uint(c, &r.To) }

// Apply implements [op.Op].
func (r *RaiseLevel) Apply(m *Machine, tx *op.Tx) (op.None, error) {
	m.level = max(m.level, r.To)
	tx.Level = m.level
	return op.None{}, nil
}

// Checkpoint asks every replica for the digest of its state after this entry.
// Its result is the entry's index.
type Checkpoint struct{}

// Fields implements [codec.Value].
func (*Checkpoint) Fields(*codec.Codec) {}

// Apply implements [op.Op].
func (*Checkpoint) Apply(_ *Machine, tx *op.Tx) (uint64, error) {
	tx.Announce(CheckpointReached{})
	return tx.Index, nil
}

// CheckpointReached announces a [Checkpoint].
type CheckpointReached struct{}

// IsEvent implements [op.Event].
func (CheckpointReached) IsEvent() {}

// Refound makes restored state the start of a new cluster: the old nodes are
// dead, and fences pass any that they may have given out since the copy was made.
type Refound struct{ FenceFloor uint64 }

// Fields implements [codec.Value].
func (r *Refound) Fields(c *codec.Codec) { codec.Uint(c, &r.FenceFloor) }

// maxFenceFloor leaves room for 2^50 grants below 2^53, whatever a broken clock says.
const maxFenceFloor = 1<<53 - 1<<50

// Apply implements [op.Op].
func (r *Refound) Apply(m *Machine, tx *op.Tx) (op.None, error) {
	tx.LastFence = max(tx.LastFence, min(r.FenceFloor, maxFenceFloor))
	for i := range m.nodes {
		m.markDown(tx, &m.nodes[i])
	}
	return op.None{}, nil
}
