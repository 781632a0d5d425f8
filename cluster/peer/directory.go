// Package peer lets nodes find and reach each other: gossip for addresses, and
// one port that carries Raft, forwarding and requests.
//
// Nodes are known by ID, never by address. Every connection names the cluster
// and the node that it expects, so a reused address or a wrong seed is
// refused. Gossip only supplies addresses; it decides nothing about membership.
package peer

import (
	"cmp"
	"maps"
	"slices"
	"sync"

	"trivet/fsm"
)

// Card says where one incarnation of a node can be reached.
type Card struct {
	Node    fsm.NodeID `json:"node"`
	Boot    uint64     `json:"boot"`
	Name    string     `json:"name"`
	Cluster string     `json:"cluster,omitempty"` // empty until the node founds or joins one
	Raft    string     `json:"raft"`
	Gossip  string     `json:"gossip"`
	HTTP    string     `json:"http,omitempty"`
}

// Directory holds this node's card and the latest card of each peer.
type Directory struct {
	mu    sync.Mutex
	self  Card
	cards map[fsm.NodeID]Card
}

// NewDirectory starts from the cards that an earlier run remembered.
func NewDirectory(self Card, remembered []Card) *Directory {
	d := &Directory{self: self, cards: map[fsm.NodeID]Card{}}
	for _, card := range remembered {
		d.Learn(card)
	}
	return d
}

// Self returns this node's card.
func (d *Directory) Self() Card {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.self
}

// SetCluster records the cluster that this node has founded or adopted.
func (d *Directory) SetCluster(id string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.self.Cluster = id
}

// Lookup returns a node's card, this node's included.
func (d *Directory) Lookup(id fsm.NodeID) (Card, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if id == d.self.Node {
		return d.self, true
	}
	card, found := d.cards[id]
	return card, found
}

// Others returns the cards of all peers, in order of ID.
func (d *Directory) Others() []Card {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.SortedFunc(maps.Values(d.cards), func(a, b Card) int { return cmp.Compare(a.Node, b.Node) })
}

// Forget drops a peer's card.
func (d *Directory) Forget(id fsm.NodeID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.cards, id)
}

// foreign reports whether a card belongs to another cluster.
func (d *Directory) foreign(card Card) bool {
	own := d.Self().Cluster
	return own != "" && card.Cluster != "" && card.Cluster != own
}

// Learn keeps a peer's card, unless a newer one is known.
func (d *Directory) Learn(card Card) {
	d.mu.Lock()
	defer d.mu.Unlock()
	known := d.cards[card.Node]
	if card.Node != d.self.Node && (card.Boot > known.Boot || card.Boot == known.Boot && card.Cluster != "") {
		d.cards[card.Node] = card
	}
}
