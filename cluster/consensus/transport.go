package consensus

import (
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"trivet/cluster/peer"
	"trivet/cluster/wake"
)

const (
	pooledConns    = 3       // for a peer's entries, heartbeats and notices
	appendBytes    = 4 << 20 // more entries than this might not arrive within stallTimeout
	reconnectPause = 100 * time.Millisecond
)

// transport is Raft's TCP transport with the changes below. It embeds the
// concrete type, because the interface would hide pre-vote and Close.
type transport struct {
	*raft.NetworkTransport
	raft       *Raft
	stream     *stream
	filtered   chan raft.RPC // the calls that Raft gets to see
	heartbeats chan raft.RPC
}

var (
	_ raft.WithPreVote = (*transport)(nil)
	_ raft.WithClose   = (*transport)(nil)
)

func newTransport(owner *Raft, network *peer.Network, logger hclog.Logger) *transport {
	stream := newStream(network, owner.self)
	return &transport{
		NetworkTransport: raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
			Stream:                  stream,
			Logger:                  logger,
			MaxPool:                 pooledConns,
			Timeout:                 stallTimeout,
			MsgpackUseNewTimeFormat: true,
			// The pipeline can deadlock: https://github.com/hashicorp/raft/issues/612.
			MaxRPCsInFlight: 1,
		}),
		raft:       owner,
		stream:     stream,
		filtered:   make(chan raft.RPC),
		heartbeats: make(chan raft.RPC, 1),
	}
}

// SetHeartbeatHandler declines the fast path, on which a heartbeat can raise the
// term under a main loop that still leads: https://github.com/hashicorp/raft/issues/695.
func (*transport) SetHeartbeatHandler(func(raft.RPC)) {}

// RequestPreVote implements [raft.WithPreVote].
func (t *transport) RequestPreVote(id raft.ServerID, target raft.ServerAddress,
	request *raft.RequestPreVoteRequest, response *raft.RequestPreVoteResponse,
) error {
	return retryStaleConns(func() error { return t.NetworkTransport.RequestPreVote(id, target, request, response) })
}

// RequestVote implements [raft.Transport].
func (t *transport) RequestVote(id raft.ServerID, target raft.ServerAddress,
	request *raft.RequestVoteRequest, response *raft.RequestVoteResponse,
) error {
	return retryStaleConns(func() error { return t.NetworkTransport.RequestVote(id, target, request, response) })
}

// retryStaleConns repeats a call that fails at once. The pool may hold connections
// to a peer's earlier incarnation, and each would otherwise cost an election.
func retryStaleConns(call func() error) error {
	began, err := time.Now(), call()
	for try := 0; err != nil && try < pooledConns && time.Since(began) < reconnectPause; try++ {
		err = call()
	}
	return err
}

// AppendEntries tells the Leader how far each follower has come. It also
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
		t.raft.log.awaitOwnSync() // finish our sync first: Raft already counts this node towards the majority
		leader := t.raft.leader.Load()
		if leader == nil || leader.term != request.Term {
			return err
		}
		if err == nil {
			if response.Success {
				leader.follower(nodeID(id)).stored(last, request.LeaderCommitIndex)
			}
			return nil
		}
		if !wake.Sleep(leader.ctx, reconnectPause) || !t.raft.IsMember(nodeID(id)) {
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
	self := t.raft.self
	request := raft.AppendEntriesRequest{
		RPCHeader: raft.RPCHeader{
			ProtocolVersion: raft.ProtocolVersionMax,
			ID:              []byte(serverID(self)),
			Addr:            t.EncodePeer(serverID(self), serverAddress(self)),
		},
		Term:              term,
		LeaderCommitIndex: commit,
	}
	var response raft.AppendEntriesResponse
	err := t.NetworkTransport.AppendEntries(to, raft.ServerAddress(to), &request, &response)
	return err == nil && response.Success && response.Term == term
}
