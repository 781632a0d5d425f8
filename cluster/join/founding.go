package join

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"sync"
	"time"

	"trivet/cluster/membership"
	"trivet/cluster/peer"
	"trivet/cluster/rpc"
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

// Pledge promises this node to a founder who expects this many, or says why not.
func (j *Joiner) Pledge(founder fsm.NodeID, expect int) error {
	j.pledge.mu.Lock()
	defer j.pledge.mu.Unlock()
	hasCluster := func(card peer.Card) bool { return card.Cluster != "" }
	err := membership.CheckPledge(membership.Pledger{
		Expect:         j.cfg.Expect,
		HasSeeds:       len(j.cfg.Seeds) > 0,
		Listened:       j.running(),
		KnowsCluster:   hasCluster(j.cfg.Directory.Self()) || slices.ContainsFunc(j.cfg.Directory.Others(), hasCluster),
		PledgedToOther: j.pledge.founder != founder && time.Now().Before(j.pledge.until),
	}, expect)
	if err != nil {
		return fmt.Errorf("%w: node %s cannot found a cluster now: %w", membership.ErrRefused, j.name, err)
	}
	j.pledge.founder, j.pledge.until = founder, time.Now().Add(pledgeTime)
	return nil
}

// findCluster makes one attempt to adopt or found a cluster. An error says what it is waiting for.
func (j *Joiner) findCluster(ctx context.Context) error {
	search := membership.Search{Self: j.self, Name: j.name, Expect: j.cfg.Expect}
	search.SeedErr = j.cfg.Gossip.Meet(ctx, j.cfg.Seeds)
	ctx, cancel := context.WithTimeout(ctx, pledgeTime/2)
	defer cancel()
	peers := j.cfg.Gossip.Alive()
	for _, card := range j.cfg.Directory.Others() {
		if card.Cluster != "" && !slices.Contains(peers, card.Node) {
			peers = append(peers, card.Node) // it has called this node, or has since stopped
		}
	}
	search.Peers = j.describePeers(ctx, peers)
	founding, err := membership.FindCluster(search)
	switch {
	case err != nil:
		return err
	case founding.Cluster != "":
		return j.adopt(founding.Cluster, founding.Founders)
	default:
		return j.found(ctx, founding.Founders)
	}
}

// describePeers asks the nodes in turn, up to the first that has a cluster with a leader.
func (j *Joiner) describePeers(ctx context.Context, ids []fsm.NodeID) []membership.Peer {
	var peers []membership.Peer
	for _, id := range ids {
		answer, err := j.cfg.Peers.Ask(ctx, id, rpc.Request{Verb: rpc.Describe})
		card, _ := j.cfg.Directory.Lookup(id)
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
func (j *Joiner) found(ctx context.Context, founders []fsm.NodeID) error {
	for _, id := range founders {
		if _, err := j.cfg.Peers.Ask(ctx, id, rpc.Request{Verb: rpc.Pledge, Expect: len(founders)}); err != nil {
			j.pledge.release(j.self)
			return err
		}
	}
	j.cfg.Logger.Info("founding a cluster", "voters", len(founders))
	return j.adopt(rand.Text(), founders)
}

// release takes back the pledge that a founder gave itself, so that it can pledge to another.
func (p *pledge) release(founder fsm.NodeID) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.founder == founder {
		p.until = time.Time{}
	}
}

func (j *Joiner) adopt(cluster string, founders []fsm.NodeID) error {
	if err := j.updateIdentity(func(id *store.Identity) { id.Cluster, id.Founders = cluster, founders }); err != nil {
		return err
	}
	j.cfg.Directory.SetCluster(cluster)
	j.cfg.Gossip.Republish()
	return nil
}
