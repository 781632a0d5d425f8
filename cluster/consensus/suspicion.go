package consensus

import (
	"context"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"trivet/cluster/peer"
	"trivet/cluster/wake"
	"trivet/fsm"
)

// The connections of a killed leader close at once, so its followers need not wait out an election
// timeout. A follower whose leader has hung up, and takes no new connection, suspects it. It then
// answers candidates as if it had no leader, and asks for pre-votes itself. It stands only if a
// majority grants them, so a false alarm on one node disturbs nobody.

const (
	// turnsInTimeout cuts an election timeout into turns. Voters ask in turn, so that they do not split the vote.
	turnsInTimeout = 4
	// askPause is short, since the others are about to notice too.
	askPause = 5 * time.Millisecond
)

// suspicion holds until the term changes, or the leader is heard again.
type suspicion struct {
	leader fsm.NodeID
	term   uint64
	since  time.Time
}

// hungUp follows the end of a connection from another node.
func (r *Raft) hungUp(from fsm.NodeID) {
	if from == r.Leader() {
		r.leaderHungUp.Send()
	}
}

// suspected returns the leader that this node takes for dead, or 0.
func (r *Raft) suspected() fsm.NodeID {
	s := r.suspicion.Load()
	if s == nil || s.term != r.Term() || s.leader != r.Leader() || r.library.LastContact().After(s.since) {
		return 0
	}
	return s.leader
}

// watchHangUps renews the suspicion at each one, since a connection that closes late may have brought a last message.
func (r *Raft) watchHangUps(ctx context.Context) {
	for r.leaderHungUp.Await(ctx) {
		term, leader := r.Term(), r.Leader()
		if leader != 0 && leader != r.self && !r.takesConnections(ctx, leader) {
			r.suspicion.Store(&suspicion{leader: leader, term: term, since: time.Now()})
			r.leaderSuspected.Send()
		}
	}
}

func (r *Raft) replaceSuspectedLeaders(ctx context.Context) {
	for r.leaderSuspected.Await(ctx) {
		if leader := r.suspected(); leader != 0 {
			r.standInTurn(ctx, leader)
		}
	}
}

func (r *Raft) takesConnections(ctx context.Context, id fsm.NodeID) bool {
	conn, err := r.network.Dial(ctx, id, peer.Raft)
	if err == nil {
		_ = conn.Close()
	}
	return err == nil
}

// standInTurn leaves the election to Raft's own timeout if it finds no majority in its turn.
func (r *Raft) standInTurn(ctx context.Context, leader fsm.NodeID) {
	voters := r.Voters()
	survivors := slices.DeleteFunc(slices.Sorted(slices.Values(voters)), func(id fsm.NodeID) bool { return id == leader })
	place, turn := slices.Index(survivors, r.self), r.electionTimeout/turnsInTimeout
	if place < 0 || !wake.Sleep(ctx, time.Duration(place)*turn) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, turn/2) // the other half is for the votes themselves
	defer cancel()
	for live := true; live; live = wake.Sleep(ctx, askPause) {
		if r.suspected() == leader && r.gatherPreVotes(ctx, survivors, len(voters)/2+1) && r.suspected() == leader {
			r.logger.Info("the leader has closed its connections; calling an election")
			request := &raft.TimeoutNowRequest{RPCHeader: r.transport.header()}
			r.transport.pass(ctx, raft.RPC{Command: request, RespChan: make(chan raft.RPCResponse, 1)})
			return
		}
	}
}

// gatherPreVotes reports whether enough of the voters, this node included, would vote for it.
func (r *Raft) gatherPreVotes(ctx context.Context, voters []fsm.NodeID, needed int) bool {
	request := raft.RequestPreVoteRequest{RPCHeader: r.transport.header(), Term: r.Term() + 1}
	request.LastLogTerm, request.LastLogIndex = r.LastEntry()
	answers := make(chan bool, len(voters))
	for _, id := range voters {
		go func() {
			var response raft.RequestPreVoteResponse
			answers <- id == r.self || r.transport.RequestPreVote(serverID(id), serverAddress(id), &request, &response) == nil && response.Granted
		}()
	}
	for pending := len(voters); needed > 0 && pending >= needed; pending-- {
		select {
		case granted := <-answers:
			if granted {
				needed--
			}
		case <-ctx.Done():
			return false
		}
	}
	return needed == 0
}

// ignoreSuspectedLeader changes a candidate's request so that Raft does not refuse it for having a leader.
func (t *transport) ignoreSuspectedLeader(rpc raft.RPC) {
	switch request := rpc.Command.(type) {
	case *raft.RequestVoteRequest:
		request.LeadershipTransfer = request.LeadershipTransfer || t.raft.suspected() != 0
	case *raft.RequestPreVoteRequest:
		if leader := t.raft.suspected(); leader != 0 {
			request.Addr = t.headerOf(leader).Addr // Raft compares it with its leader's, and a pre-vote stores nothing
		}
	}
}
