package consensus

import (
	"context"
	"net"

	"github.com/hashicorp/raft"

	"trivet/cluster/peer"
)

// HandleFeed is the [peer.Handler] for a leader's feed.
func (r *Raft) HandleFeed(ctx context.Context, conn net.Conn, from peer.Card) {
	defer r.hungUp(from.Node)
	feed, header := newFeedConn(conn), r.transport.headerOf(from.Node)
	responses := make(chan raft.RPCResponse, 1)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	arrived, answered := make(chan feedAppend, feedEntries), uint64(0)
	go feed.receiveAppends(ctx, arrived)
	for next := range arrived {
		for range len(arrived) { // so that one sync serves all
			more := <-arrived
			next.entries, next.commit, next.round = append(next.entries, more.entries...), more.commit, more.round
		}
		request := &raft.AppendEntriesRequest{
			RPCHeader: header, Term: next.term, PrevLogEntry: next.prevIndex, PrevLogTerm: next.term,
			Entries: next.entries, LeaderCommitIndex: next.commit,
		}
		if !r.transport.append(ctx, request, responses) {
			return
		}
		if len(next.entries) > 0 || next.round > answered {
			answered = next.round
			if feed.send(&feedReply{stored: next.lastIndex(), round: answered}) != nil {
				return
			}
		}
	}
}

// receiveAppends reads ahead while the follower syncs.
func (c *feedConn) receiveAppends(ctx context.Context, arrived chan<- feedAppend) {
	defer close(arrived)
	for {
		var next feedAppend
		if c.receive(&next) != nil {
			return
		}
		select {
		case arrived <- next:
		case <-ctx.Done():
			return
		}
	}
}

// append gives a request to Raft's main loop, and reports whether that accepted it.
func (t *transport) append(ctx context.Context, request *raft.AppendEntriesRequest, responses chan raft.RPCResponse) bool {
	t.appendOrInstall.Lock()
	defer t.appendOrInstall.Unlock()
	t.raft.log.awaitOwnSync()
	if !t.pass(ctx, raft.RPC{Command: request, RespChan: responses}) {
		return false
	}
	select {
	case answer := <-responses:
		response, ok := answer.Response.(*raft.AppendEntriesResponse)
		return ok && answer.Error == nil && response.Success && response.Term == request.Term
	case <-ctx.Done():
		return false
	}
}
