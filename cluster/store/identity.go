package store

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"

	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"trivet/cluster/peer"
	"trivet/fsm"
)

var identityKey = []byte("TrivetIdentity")

// Identity is what a node remembers of itself. It shares a file with the node's
// votes, so that neither can be lost without the other.
type Identity struct {
	Node    fsm.NodeID `json:"node"`
	Boot    uint64     `json:"boot"`
	Cluster string     `json:"cluster,omitempty"`
	// Founders is set on the nodes that found the cluster, before they write the first entry.
	Founders []fsm.NodeID `json:"founders,omitempty"`
	// Admitted is true once the node has been a member. It never joins by itself again.
	Admitted bool `json:"admitted,omitempty"`
	// Rebuilding is true while a restore or recovery is unfinished.
	Rebuilding bool `json:"rebuilding,omitempty"`
	// Peers holds the last known addresses, the node's own included.
	Peers []peer.Card `json:"peers,omitempty"`
}

// NewNodeID returns an ID that no other directory has.
func NewNodeID() fsm.NodeID {
	var bits [8]byte
	_, _ = rand.Read(bits[:]) // documented never to fail
	return fsm.NodeID(binary.BigEndian.Uint64(bits[:]) | 1)
}

// Identity reads the node's identity.
func (s *Store) Identity() (Identity, error) {
	var id Identity
	text, err := s.Log.Get(identityKey)
	if err != nil {
		return id, err
	}
	return id, json.Unmarshal(text, &id)
}

// SetIdentity replaces the node's identity.
func (s *Store) SetIdentity(id Identity) error {
	text, err := json.Marshal(id)
	if err != nil {
		return err
	}
	return s.Log.Set(identityKey, text)
}

// checkIdentity makes an identity for a new directory, and insists on one otherwise.
func (s *Store) checkIdentity(used bool) error {
	_, err := s.Identity()
	switch {
	case !errors.Is(err, raftboltdb.ErrKeyNotFound):
		return err
	case used:
		return errLogFileLost
	default:
		return s.SetIdentity(Identity{Node: NewNodeID()})
	}
}
