package fsm

import (
	"cmp"
	"fmt"
	"slices"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// NodeID identifies a data directory. A wiped node gets a new one.
type NodeID uint64

func (id NodeID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// Origin is an incarnation: one run of one node.
type Origin struct {
	Node NodeID
	Boot uint64 // rises with every start
}

// Fields implements [codec.Value].
func (o *Origin) Fields(c *codec.Codec) {
	codec.Uint(c, &o.Node)
	codec.Uint(c, &o.Boot)
}

// Node is what the log knows of a node's latest incarnation. The record of a
// removed node stays, so that a late copy of its batch is still known as one.
type Node struct {
	Origin
	Session op.Session
	LastSeq uint64 // of the last batch that took effect
	Down    bool   // declared dead, and not heard from since
	Profile
}

// Profile is how a node describes itself to the cluster.
type Profile struct {
	Name    string
	Version string
	Level   op.Level // the highest that it can and may apply
	Replica bool     // wants no vote
}

// Fields implements [codec.Value].
func (p *Profile) Fields(c *codec.Codec) {
	codec.String(c, &p.Name)
	codec.String(c, &p.Version)
	codec.Uint(c, &p.Level)
	codec.Bool(c, &p.Replica)
}

// Fields implements [codec.Value].
func (n *Node) Fields(c *codec.Codec) {
	n.Origin.Fields(c)
	codec.Uint(c, &n.Session)
	codec.Uint(c, &n.LastSeq)
	codec.Bool(c, &n.Down)
	n.Profile.Fields(c)
}

// nodeTable is sorted by NodeID.
type nodeTable []Node

func (t nodeTable) clone() nodeTable { return slices.Clone(t) }

func (t nodeTable) search(id NodeID) (int, bool) {
	return slices.BinarySearchFunc(t, id, func(n Node, id NodeID) int { return cmp.Compare(n.Node, id) })
}

// Nodes returns every node that has ever written to the log.
func (m *Machine) Nodes() []Node { return m.nodes.clone() }

// Node looks up one node.
func (m *Machine) Node(id NodeID) (Node, bool) {
	if i, found := m.nodes.search(id); found {
		return m.nodes[i], true
	}
	return Node{}, false
}

// admit decides whether a batch takes effect: only the next one of a node's
// latest incarnation does. That drops repeats, and keeps each node's order.
func (m *Machine) admit(tx *op.Tx, origin Origin, seq uint64) (op.Session, bool) {
	if origin == (Origin{}) {
		return 0, true
	}
	i, found := m.nodes.search(origin.Node)
	if !found || origin.Boot > m.nodes[i].Boot {
		if seq != 1 {
			return 0, false
		}
		if found {
			m.markDown(tx, &m.nodes[i])
		} else {
			m.nodes = slices.Insert(m.nodes, i, Node{})
		}
		m.lastSession++
		m.nodes[i] = Node{Origin: origin, Session: m.lastSession, Profile: m.nodes[i].Profile}
	}
	node := &m.nodes[i]
	if origin.Boot != node.Boot || seq != node.LastSeq+1 {
		return 0, false
	}
	node.LastSeq, node.Down = seq, false
	return node.Session, true
}

// markDown ends the waits and subscriptions of a node's clients. Their grants stand.
func (m *Machine) markDown(tx *op.Tx, node *Node) {
	if node.Down {
		return
	}
	node.Down = true
	m.drop(tx, node.Session.Conns(), op.KeepGrants)
	tx.Announce(DeclaredDead{node.Origin})
}

// DeclaredDead announces that an incarnation was declared dead.
type DeclaredDead struct{ Origin Origin }

// IsEvent implements [op.Event].
func (DeclaredDead) IsEvent() {}
