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
	for answered := uint64(0); ; {
		next, err := feed.receiveAppends()
		if err != nil {
			return
		}
		request := &raft.AppendEntriesRequest{
			RPCHeader: header, Term: next.term, PrevLogEntry: next.prevIndex, PrevLogTerm: next.prevTerm,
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

// receiveAppends returns the next append, joined with those that have arrived behind it, so that one sync serves all.
func (c *feedConn) receiveAppends() (all feedAppend, err error) {
	err = c.receive(&all)
	for err == nil && c.from.Buffered() > 0 {
		var next feedAppend
		err = c.receive(&next)
		all.entries, all.commit, all.round = append(all.entries, next.entries...), next.commit, next.round
	}
	return all, err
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
