// Package membership makes the decisions about members and leadership: when to
// found a cluster, whom to admit, promote, replace or remove, whom to hand over
// to, and whether a node is ready.
//
// Each decision is a pure function from a view of the cluster to an action. The
// caller gathers the view and carries the action out; nothing here reads a clock,
// waits or does I/O.
package membership

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"trivet/fsm"
	"trivet/fsm/op"
)

// The ways in which a request is turned down. Package cluster exports and explains them.
var (
	ErrNoSuchMember = errors.New("no such member")
	ErrRefused      = errors.New("refused")
	ErrRemoved      = errors.New("this node was removed from its cluster; empty its data directory to join again")
)

// View is the cluster as one node sees it.
type View struct {
	Self    fsm.NodeID
	Level   op.Level // the cluster's feature level
	Members []Member // Self included
}

// Member is one node in a View.
type Member struct {
	ID    fsm.NodeID
	Name  string
	Voter bool

	// What the log says of it.
	Introduced bool     // a command of its own has been applied
	Replica    bool     // it wants no vote
	Down       bool     // it was declared dead
	MaxLevel   op.Level // the highest feature level that it allows

	// How it stands with the leader. Only the leader's view has these.
	Answering   bool          // it answers the leader's calls
	InSync      bool          // and also keeps up with its log
	Linked      bool          // it has a link to the leader open
	Reachable   bool          // it reported just now
	Silence     time.Duration // since its last report, or since the term began
	Applied     uint64
	Retiring    bool
	ClockAgreed bool // a majority of voters is close to its time of day
}

// Member looks a member up by ID.
func (v View) Member(id fsm.NodeID) (member Member, found bool) {
	i := slices.IndexFunc(v.Members, func(m Member) bool { return m.ID == id })
	if i < 0 {
		return Member{}, false
	}
	return v.Members[i], true
}

// Find looks a member up by name or Raft ID, as an operator gives it.
func (v View) Find(name string) (Member, error) {
	found := v.where(func(m Member) bool { return m.Name == name || m.ID.String() == name })
	switch len(found) {
	case 0:
		return Member{}, fmt.Errorf("%w: %s", ErrNoSuchMember, name)
	case 1:
		return found[0], nil
	default:
		return Member{}, fmt.Errorf("%w: %d members are named %s; give a Raft ID", ErrRefused, len(found), name)
	}
}

func (v View) where(test func(Member) bool) []Member {
	return slices.DeleteFunc(slices.Clone(v.Members), func(m Member) bool { return !test(m) })
}

func (v View) voters() []Member { return v.where(func(m Member) bool { return m.Voter }) }

func (v View) votersExcept(id fsm.NodeID) []Member {
	return v.where(func(m Member) bool { return m.Voter && m.ID != id })
}

// Majority reports whether test holds for more than half of voters.
func Majority[T any](voters []T, test func(T) bool) bool {
	count := 0
	for _, voter := range voters {
		if test(voter) {
			count++
		}
	}
	return 2*count > len(voters)
}
