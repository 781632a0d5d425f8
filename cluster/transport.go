package cluster

import (
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"trivet/cluster/peer"
)

const (
	rpcTimeout     = peer.StallTimeout
	pooledConns    = 3       // for a peer's entries, heartbeats and notices
	appendBytes    = 4 << 20 // more entries than this might not make rpcTimeout
	reconnectPause = 100 * time.Millisecond
)

// transport is Raft's TCP transport with the changes below. It embeds the
// concrete type, because the interface would hide pre-vote and Close.
type transport struct {
	*raft.NetworkTransport
	node       *Node
	stream     *peer.Stream
	vetted     chan raft.RPC
	heartbeats chan raft.RPC
}

var (
	_ raft.WithPreVote = (*transport)(nil)
	_ raft.WithClose   = (*transport)(nil)
)

func newTransport(node *Node, logger hclog.Logger) *transport {
	stream := peer.NewStream(node.network)
	return &transport{node: node, stream: stream, vetted: make(chan raft.RPC), heartbeats: make(chan raft.RPC, 1), NetworkTransport: raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream:                  stream,
		Logger:                  logger,
		MaxPool:                 pooledConns,
		Timeout:                 rpcTimeout,
		MsgpackUseNewTimeFormat: true,
		// The pipeline can deadlock: https://github.com/hashicorp/raft/issues/612.
		MaxRPCsInFlight: 1,
	})}
}

// SetHeartbeatHandler declines the fast path, on which a heartbeat can raise the
// term under a main loop that still leads: https://github.com/hashicorp/raft/issues/695.
func (*transport) SetHeartbeatHandler(func(raft.RPC)) {}

// RequestPreVote implements [raft.WithPreVote].
func (t *transport) RequestPreVote(id raft.ServerID, target raft.ServerAddress,
	request *raft.RequestPreVoteRequest, response *raft.RequestPreVoteResponse,
) error {
	return pastStaleConns(func() error { return t.NetworkTransport.RequestPreVote(id, target, request, response) })
}

// RequestVote implements [raft.Transport].
func (t *transport) RequestVote(id raft.ServerID, target raft.ServerAddress,
	request *raft.RequestVoteRequest, response *raft.RequestVoteResponse,
) error {
	return pastStaleConns(func() error { return t.NetworkTransport.RequestVote(id, target, request, response) })
}

// pastStaleConns repeats a call that fails at once. The pool may hold connections
// to a peer's earlier incarnation, and each would otherwise cost an election.
func pastStaleConns(call func() error) error {
	began, err := time.Now(), call()
	for try := 0; err != nil && try < pooledConns && time.Since(began) < reconnectPause; try++ {
		err = call()
	}
	return err
}

// AppendEntries tells the current term how far each follower has come. It also
// keeps trying a follower that is away: Raft's own back-off grows to ten
// seconds, which a restarted node would spend waiting for its first entry.
func (t *transport) AppendEntries(id raft.ServerID, target raft.ServerAddress,
	request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse,
) error {
	if request.PrevLogEntry == 0 && len(request.Entries) == 0 {
		return t.NetworkTransport.AppendEntries(id, target, request, response) // a heartbeat
	}
	trim(request)
	last := request.PrevLogEntry + uint64(len(request.Entries))
	// Raft's follower would commit up to the end of its own log, which may not be the leader's.
	request.LeaderCommitIndex = min(request.LeaderCommitIndex, last)

	for {
		err := t.NetworkTransport.AppendEntries(id, target, request, response)
		t.node.store.Log.AwaitSync() // Raft takes this node's own copy for durable
		term := t.node.term.Load()
		if term == nil || term.number != request.Term {
			return err
		}
		if err == nil {
			if response.Success {
				term.follower(peer.NodeID(id)).stored(last, request.LeaderCommitIndex)
			}
			return nil
		}
		if !pause(term.ctx, reconnectPause) || !t.node.isMember(peer.NodeID(id)) {
			return err
		}
	}
}

// trim shortens a request in place. Raft reads from it how far it got, and sends the rest next.
func trim(request *raft.AppendEntriesRequest) {
	size := 0
	for i, entry := range request.Entries {
		if size += len(entry.Data); size > appendBytes {
			request.Entries = request.Entries[:max(i, 1)]
			return
		}
	}
}

// notify sends an append without entries, on Raft's behalf, and reports whether
// the follower is in the term. commit must not pass what it has stored in that term.
func (t *transport) notify(to raft.ServerID, term, commit uint64) bool {
	self := t.node.origin.Node
	request := raft.AppendEntriesRequest{
		RPCHeader: raft.RPCHeader{
			ProtocolVersion: raft.ProtocolVersionMax,
			ID:              []byte(peer.ServerID(self)),
			Addr:            t.EncodePeer(peer.ServerID(self), peer.ServerAddress(self)),
		},
		Term:              term,
		LeaderCommitIndex: commit,
	}
	var response raft.AppendEntriesResponse
	err := t.NetworkTransport.AppendEntries(to, raft.ServerAddress(to), &request, &response)
	return err == nil && response.Success && response.Term == term
}
