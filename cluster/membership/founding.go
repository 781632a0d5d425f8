package membership

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"trivet/fsm"
)

// Search is what a node without a cluster has found out about the others.
type Search struct {
	Self    fsm.NodeID
	Name    string
	Expect  int   // how many new nodes found a cluster; 0 if this one never does
	SeedErr error // why some seed could not be reached
	Peers   []Peer
}

// Peer is another node, and its answer when it was asked to describe itself.
type Peer struct {
	ID         fsm.NodeID
	Name       string
	HasCluster bool  // by hearsay
	Err        error // why it did not answer

	Cluster    string
	Leaderless bool
	Founders   []fsm.NodeID
	Expect     int
}

// Founding is the cluster that a new node becomes part of.
type Founding struct {
	Cluster  string       // empty if this node is to found one, by collecting the founders' pledges
	Founders []fsm.NodeID // set if this node is one of them
}

// FindCluster adopts a peer's cluster or, failing that, founds one. An error says what
// the node is waiting for. No timeout ever founds a cluster.
func FindCluster(s Search) (Founding, error) {
	for _, p := range s.Peers {
		if slices.Contains(p.Founders, s.Self) {
			return Founding{p.Cluster, p.Founders}, nil
		}
	}
	for _, p := range s.Peers {
		if p.Cluster != "" && !p.Leaderless {
			return Founding{Cluster: p.Cluster}, nil
		}
	}
	for _, p := range s.Peers {
		if p.Cluster != "" {
			// That cluster may yet be replaced by a recovered one, so the node does not tie itself to it.
			return Founding{}, fmt.Errorf("node %s has a cluster without a leader; bring a majority of its voters back, or recover it", p.Name)
		}
	}
	unheard := s.SeedErr
	for _, p := range s.Peers {
		if p.HasCluster {
			return Founding{}, fmt.Errorf("node %s has a cluster, but does not answer: %w", p.Name, p.Err)
		}
		unheard = cmp.Or(unheard, p.Err)
	}
	switch founders := s.possibleFounders(); {
	case s.Expect == 0:
		return Founding{}, errors.New("no node to join has a cluster")
	case s.Expect == 1 && unheard != nil:
		return Founding{}, unheard // a lone founder might be a wiped member of the cluster that it cannot reach
	case len(founders) < s.Expect:
		return Founding{}, fmt.Errorf("%d of %d founding nodes are here; each needs a name of its own and the same secret",
			len(founders), s.Expect)
	case founders[0] != s.Self:
		return Founding{}, errors.New("another node is founding the cluster")
	default:
		return Founding{Founders: founders[:s.Expect]}, nil
	}
}

// possibleFounders returns the nodes that expect the same number as this one, lowest ID
// first. Of those that share a name it keeps one: this node, or else the lowest.
func (s Search) possibleFounders() []fsm.NodeID {
	founders, taken := []fsm.NodeID{s.Self}, map[string]bool{s.Name: true}
	for _, p := range slices.SortedFunc(slices.Values(s.Peers), func(a, b Peer) int { return cmp.Compare(a.ID, b.ID) }) {
		if p.Err == nil && p.Expect == s.Expect && !taken[p.Name] {
			founders, taken[p.Name] = append(founders, p.ID), true
		}
	}
	slices.Sort(founders)
	return founders
}

// ListenBeforeFounding is how long a new node waits for calls before it helps to found a cluster.
// Its address may be that of a wiped member, whose cluster lives on in nodes that are not among its
// seeds. Those call the address several times a second.
const ListenBeforeFounding = time.Second

// Pledger is a node that is asked to promise itself to one founder.
type Pledger struct {
	Expect         int
	HasSeeds       bool
	Listened       time.Duration // since its peer port opened
	KnowsCluster   bool          // its own, or any peer's
	PledgedToOther bool
}

// CheckPledge decides whether a node joins a founder who expects this many.
func CheckPledge(p Pledger, expect int) error {
	alone := p.Expect == 1 && !p.HasSeeds
	switch {
	case p.KnowsCluster:
		return errors.New("it knows of a cluster")
	case p.Expect != expect:
		return fmt.Errorf("it expects %d founders", p.Expect)
	case p.PledgedToOther:
		return errors.New("it is waiting for another founder")
	case p.Listened < ListenBeforeFounding && !alone:
		return errors.New("it has only just started")
	default:
		return nil
	}
}
