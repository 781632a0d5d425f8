package join

import (
	"context"
	"slices"
	"sync"
	"time"

	"trivet/cluster/link"
	"trivet/cluster/peer"
	"trivet/cluster/rpc"
	"trivet/cluster/store"
	"trivet/cluster/wake"
	"trivet/fsm"
)

// callTimeout lets a round of callMembers end, and the next begin, within membership.ListenBeforeFounding.
const callTimeout = 500 * time.Millisecond

// meetPeers keeps trying the seeds and the members that gossip has lost, and
// remembers addresses so that the next start needs no seeds.
func (j *Joiner) meetPeers(ctx context.Context) {
	defer j.rememberPeers() // once more at the end, for those met since the last round
	for {
		alive := j.cfg.Gossip.Alive()
		var missing []string
		for _, card := range j.cfg.Directory.Others() {
			switch {
			case slices.Contains(alive, card.Node):
			case j.cfg.Raft.IsMember(card.Node) || !j.cfg.Introduced():
				missing = append(missing, card.Gossip)
			default:
				j.cfg.Directory.Forget(card.Node)
			}
		}
		j.askForAddresses(ctx, alive)
		j.rememberPeers()
		if err := j.cfg.Gossip.Meet(ctx, append(missing, j.cfg.Seeds...)); err != nil {
			j.cfg.Logger.Debug("cannot reach some nodes by gossip", "error", err)
		}
		if !wake.Sleep(ctx, meetPause) {
			return
		}
	}
}

// memberCards returns the other members' cards, and whether this node has them all.
func (j *Joiner) memberCards() (cards []peer.Card, complete bool) {
	complete = true
	for _, server := range j.cfg.Raft.Servers() {
		card, found := j.cfg.Directory.Lookup(server.ID)
		complete = complete && found
		if found && server.ID != j.self {
			cards = append(cards, card)
		}
	}
	return cards, complete
}

// askForAddresses gets the addresses of members that were down when this node joined. Gossip
// tells only of running nodes, and such a member may come back knowing none of them.
func (j *Joiner) askForAddresses(ctx context.Context, peers []fsm.NodeID) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	for _, id := range peers {
		if _, complete := j.memberCards(); complete {
			return
		}
		_, _ = j.cfg.Peers.Ask(ctx, id, rpc.Request{Verb: rpc.Describe}) // Ask keeps the addresses; the next round tries again
	}
}

// callMembers keeps calling the other members while there is no leader. Wiped nodes at their
// addresses thus hear of this cluster before they found another; see [membership.ListenBeforeFounding].
func (j *Joiner) callMembers(ctx context.Context) {
	for wake.Sleep(ctx, wake.UntilTick(link.ReportPeriod)) {
		if j.cfg.Linked() {
			continue
		}
		round, cancel := context.WithTimeout(ctx, callTimeout)
		cards, _ := j.memberCards()
		var calls sync.WaitGroup
		for _, card := range cards {
			calls.Go(func() { _, _ = j.cfg.Peers.Ask(round, card.Node, rpc.Request{Verb: rpc.Describe}) })
		}
		calls.Wait()
		cancel()
	}
}

func (j *Joiner) rememberPeers() {
	cards := append(j.cfg.Directory.Others(), j.cfg.Directory.Self())
	if slices.Equal(cards, j.currentIdentity().Peers) {
		return
	}
	if err := j.updateIdentity(func(id *store.Identity) { id.Peers = cards }); err != nil {
		j.cfg.Fail(err)
	}
}
