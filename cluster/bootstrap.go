package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"trivet/cluster/peer"
	"trivet/cluster/store"
	"trivet/fsm"
)

// pledgeTime is how long a new node waits for the founder that it promised itself to.
const pledgeTime = 10 * time.Second

// pledge is a new node's promise to one founder. Two clusters would need two
// founders with enough pledges each, however their views of gossip differ.
type pledge struct {
	mu      sync.Mutex
	founder fsm.NodeID
	until   time.Time
}

func (n *Node) pledgeTo(founder fsm.NodeID, expect int) error {
	n.pledge.mu.Lock()
	defer n.pledge.mu.Unlock()
	taken := n.pledge.founder != founder && time.Now().Before(n.pledge.until)
	if taken || expect != n.cfg.BootstrapExpect || n.directory.Self().Cluster != "" {
		return fmt.Errorf("%w: node %s is spoken for", ErrRefused, n.cfg.Name)
	}
	n.pledge.founder, n.pledge.until = founder, time.Now().Add(pledgeTime)
	return nil
}

// findCluster makes one attempt to adopt a peer's cluster or, failing that, to
// found one. It returns what it is waiting for. No timeout ever founds a cluster.
func (n *Node) findCluster(ctx context.Context) error {
	unheard := n.gossip.Meet(ctx, n.cfg.Join)
	ctx, cancel := context.WithTimeout(ctx, pledgeTime/2)
	defer cancel()
	candidates := []fsm.NodeID{n.origin.Node}
	for _, id := range n.gossip.Alive() {
		answer, err := n.ask(ctx, id, request{Verb: verbDescribe})
		card, _ := n.directory.Lookup(id)
		unheard = cmp.Or(unheard, err)
		switch {
		case slices.Contains(answer.Founders, n.origin.Node):
			return n.adopt(answer.Cluster, answer.Founders)
		case answer.Cluster != "":
			return n.adopt(answer.Cluster, nil)
		case card.Cluster != "":
			return fmt.Errorf("node %s has a cluster, but does not answer: %w", card.Name, err)
		case err == nil && answer.Expect == n.cfg.BootstrapExpect && card.Name != n.cfg.Name:
			candidates = append(candidates, id)
		}
	}
	founders := n.oneOfEachName(candidates)
	switch expect := n.cfg.BootstrapExpect; {
	case expect == 0:
		return errors.New("no node to join has a cluster")
	case expect == 1 && unheard != nil:
		return unheard // a lone founder might be a wiped member of the cluster that it cannot reach
	case len(founders) < expect:
		return fmt.Errorf("%d of %d founding nodes are here; each needs a name of its own and the same secret", len(founders), expect)
	case founders[0] != n.origin.Node:
		return errors.New("another node is founding the cluster")
	default:
		return n.found(ctx, founders[:expect])
	}
}

// oneOfEachName sorts ids, and keeps the first of any that share a name.
func (n *Node) oneOfEachName(ids []fsm.NodeID) []fsm.NodeID {
	slices.Sort(ids)
	seen := map[string]bool{}
	return slices.DeleteFunc(ids, func(id fsm.NodeID) bool {
		card, _ := n.directory.Lookup(id)
		defer func() { seen[card.Name] = true }()
		return seen[card.Name]
	})
}

func (n *Node) found(ctx context.Context, founders []fsm.NodeID) error {
	for _, id := range founders {
		if _, err := n.ask(ctx, id, request{Verb: verbPledge, Expect: len(founders)}); err != nil {
			n.pledge.release(n.origin.Node)
			return err
		}
	}
	n.logger.Info("founding a cluster", "voters", len(founders))
	return n.adopt(rand.Text(), founders)
}

// release frees a founder that gave up to pledge itself to another.
func (p *pledge) release(founder fsm.NodeID) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.founder == founder {
		p.until = time.Time{}
	}
}

func (n *Node) adopt(cluster string, founders []fsm.NodeID) error {
	if err := n.updateIdentity(func(id *store.Identity) { id.Cluster, id.Founders = cluster, founders }); err != nil {
		return err
	}
	n.directory.SetCluster(cluster)
	n.gossip.Republish()
	return nil
}

// writeFirstEntry names the voters. It is the same entry on every founder.
func (n *Node) writeFirstEntry(ctx context.Context, founders []fsm.NodeID) error {
	err := await(ctx, n.raft.BootstrapCluster(configurationOf(founders...)))
	if errors.Is(err, raft.ErrCantBootstrap) {
		return nil
	}
	return err
}

// mendFirstEntry finishes a founding that a crash interrupted. Raft writes the term
// and the entry in two steps, and would not try again after the first.
func (n *Node) mendFirstEntry() error {
	last, err := n.store.Log.LastIndex()
	if err != nil || last > 0 || n.replica.applied.Load() > 0 || len(n.identity.Founders) == 0 {
		return err
	}
	members := raft.EncodeConfiguration(configurationOf(n.identity.Founders...))
	return n.store.Log.StoreLog(&raft.Log{Index: 1, Term: 1, Type: raft.LogConfiguration, Data: members})
}

func configurationOf(voters ...fsm.NodeID) raft.Configuration {
	var members raft.Configuration
	for _, id := range voters {
		members.Servers = append(members.Servers, raft.Server{ID: peer.ServerID(id), Address: peer.ServerAddress(id)})
	}
	return members
}
