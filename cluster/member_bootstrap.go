package cluster

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"sync"
	"time"

	"trivet/cluster/membership"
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
	hasCluster := func(card peer.Card) bool { return card.Cluster != "" }
	err := membership.CheckPledge(membership.Pledger{
		Expect:         n.cfg.BootstrapExpect,
		HasSeeds:       len(n.cfg.Join) > 0,
		Listened:       time.Since(n.started),
		KnowsCluster:   hasCluster(n.directory.Self()) || slices.ContainsFunc(n.directory.Others(), hasCluster),
		PledgedToOther: n.pledge.founder != founder && time.Now().Before(n.pledge.until),
	}, expect)
	if err != nil {
		return fmt.Errorf("%w: node %s cannot found a cluster now: %w", ErrRefused, n.cfg.Name, err)
	}
	n.pledge.founder, n.pledge.until = founder, time.Now().Add(pledgeTime)
	return nil
}

// findCluster makes one attempt to adopt or found a cluster. An error says what it is waiting for.
func (n *Node) findCluster(ctx context.Context) error {
	search := membership.Search{Self: n.origin.Node, Name: n.cfg.Name, Expect: n.cfg.BootstrapExpect}
	search.SeedErr = n.gossip.Meet(ctx, n.cfg.Join)
	ctx, cancel := context.WithTimeout(ctx, pledgeTime/2)
	defer cancel()
	peers := n.gossip.Alive()
	for _, card := range n.directory.Others() {
		if card.Cluster != "" && !slices.Contains(peers, card.Node) {
			peers = append(peers, card.Node) // it has called this node, or has since stopped
		}
	}
	search.Peers = n.describePeers(ctx, peers)
	founding, err := membership.FindCluster(search)
	switch {
	case err != nil:
		return err
	case founding.Cluster != "":
		return n.adopt(founding.Cluster, founding.Founders)
	default:
		return n.found(ctx, founding.Founders)
	}
}

// describePeers asks the nodes in turn, up to the first that has a cluster with a leader.
func (n *Node) describePeers(ctx context.Context, ids []fsm.NodeID) []membership.Peer {
	var peers []membership.Peer
	for _, id := range ids {
		answer, err := n.ask(ctx, id, request{Verb: verbDescribe})
		card, _ := n.directory.Lookup(id)
		peers = append(peers, membership.Peer{
			ID: id, Name: card.Name, HasCluster: card.Cluster != "", Err: err,
			Cluster: answer.Cluster, Leaderless: answer.Leaderless, Founders: answer.Founders, Expect: answer.Expect,
		})
		if answer.Cluster != "" && !answer.Leaderless {
			break
		}
	}
	return peers
}

// found collects the founders' pledges, and makes them a cluster.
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

// release takes back the pledge that a founder gave itself, so that it can pledge to another.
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
