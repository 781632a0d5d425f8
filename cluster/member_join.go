package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"trivet/cluster/link"
	"trivet/cluster/peer"
	"trivet/cluster/store"
	"trivet/cluster/wake"
	"trivet/fsm"
	"trivet/fsm/op"
)

const (
	joinPause = 100 * time.Millisecond
	meetPause = time.Second
	// callTimeout lets a round of callMembers end, and the next begin, within membership.ListenBeforeFounding.
	callTimeout = 500 * time.Millisecond
	// joinWarnAfter is how long a node may look for its cluster before it says what it is waiting for.
	joinWarnAfter = 3 * time.Second
)

// keepMembership gets the node into a cluster, and stops it if it is refused or removed.
func (n *Node) keepMembership(ctx context.Context) {
	for n.currentIdentity().Cluster == "" {
		if err := n.findCluster(ctx); err != nil && !n.waitToJoin(ctx, err) {
			return
		}
	}
	if id := n.currentIdentity(); len(id.Founders) > 0 && !id.Admitted {
		if err := n.raft.Found(ctx, id.Founders); err != nil && ctx.Err() == nil {
			n.fail(err)
		}
	}
	for !n.currentIdentity().Admitted {
		if !n.join(ctx) {
			return
		}
	}
	// Nobody tells a removed node, so one that has lost its leader asks.
	for wake.Sleep(ctx, meetPause) {
		if linked, _ := n.contact.state(); !linked {
			if err := n.askToJoin(ctx, true); errors.Is(err, ErrRemoved) {
				n.fail(err)
			}
		}
	}
}

// join makes one attempt, and reports whether to go on.
func (n *Node) join(ctx context.Context) bool {
	var err error
	if !n.raft.IsMember(n.origin.Node) {
		err = n.askToJoin(ctx, false)
	}
	if err == nil {
		err = n.updateIdentity(func(id *store.Identity) { id.Admitted = true })
	}
	if errors.Is(err, ErrRefused) {
		n.fail(fmt.Errorf("cannot join: %w", err))
		return false
	}
	return err == nil || n.waitToJoin(ctx, err)
}

func (n *Node) waitToJoin(ctx context.Context, why error) bool {
	if time.Since(n.started) > joinWarnAfter && ctx.Err() == nil {
		n.logger.Warn("waiting to join a cluster", "reason", why)
	}
	return wake.Sleep(ctx, joinPause)
}

// askToJoin tries the peers in turn; all but the leader decline.
func (n *Node) askToJoin(ctx context.Context, admitted bool) error {
	for _, id := range n.gossip.Alive() {
		attempt, cancel := context.WithTimeout(ctx, n.cfg.CommitWait)
		_, err := n.ask(attempt, id, request{Verb: verbJoin, Level: op.MaxLevel, Admitted: admitted})
		cancel()
		if err == nil || errors.Is(err, ErrRefused) || errors.Is(err, ErrRemoved) {
			return err
		}
	}
	return ErrUnavailable
}

// meetPeers keeps trying the seeds and the members that gossip has lost, and
// remembers addresses so that the next start needs no seeds.
func (n *Node) meetPeers(ctx context.Context) {
	defer n.rememberPeers() // once more at the end, for those met since the last round
	for {
		alive := n.gossip.Alive()
		var missing []string
		for _, card := range n.directory.Others() {
			switch {
			case slices.Contains(alive, card.Node):
			case n.raft.IsMember(card.Node) || !n.replica.introduced.Load():
				missing = append(missing, card.Gossip)
			default:
				n.directory.Forget(card.Node)
			}
		}
		n.askForAddresses(ctx, alive)
		n.rememberPeers()
		if err := n.gossip.Meet(ctx, append(missing, n.cfg.Join...)); err != nil {
			n.logger.Debug("cannot reach some nodes by gossip", "error", err)
		}
		if !wake.Sleep(ctx, meetPause) {
			return
		}
	}
}

// memberCards returns the other members' cards, and whether this node has them all.
func (n *Node) memberCards() (cards []peer.Card, complete bool) {
	complete = true
	for _, server := range n.raft.Servers() {
		card, found := n.directory.Lookup(server.ID)
		complete = complete && found
		if found && server.ID != n.origin.Node {
			cards = append(cards, card)
		}
	}
	return cards, complete
}

// askForAddresses gets the addresses of members that were down when this node joined. Gossip
// tells only of running nodes, and such a member may come back knowing none of them.
func (n *Node) askForAddresses(ctx context.Context, peers []fsm.NodeID) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	for _, id := range peers {
		if _, complete := n.memberCards(); complete {
			return
		}
		_, _ = n.ask(ctx, id, request{Verb: verbDescribe}) // ask keeps the addresses; the next round tries again
	}
}

// callMembers keeps calling the other members while there is no leader. Wiped nodes at their
// addresses thus hear of this cluster before they found another; see [membership.ListenBeforeFounding].
func (n *Node) callMembers(ctx context.Context) {
	for wake.Sleep(ctx, wake.UntilTick(link.ReportPeriod)) {
		if linked, _ := n.contact.state(); linked {
			continue
		}
		round, cancel := context.WithTimeout(ctx, callTimeout)
		cards, _ := n.memberCards()
		var calls sync.WaitGroup
		for _, card := range cards {
			calls.Go(func() { _, _ = n.ask(round, card.Node, request{Verb: verbDescribe}) })
		}
		calls.Wait()
		cancel()
	}
}

func (n *Node) rememberPeers() {
	cards := append(n.directory.Others(), n.directory.Self())
	if slices.Equal(cards, n.currentIdentity().Peers) {
		return
	}
	if err := n.updateIdentity(func(id *store.Identity) { id.Peers = cards }); err != nil {
		n.fail(err)
	}
}
