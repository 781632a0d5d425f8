package consensus

import (
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"trivet/cluster/peer"
	"trivet/cluster/store"
	"trivet/cluster/wake"
	"trivet/fsm"
)

const (
	pooledConns    = 3       // for a peer's entries, heartbeats and notices
	appendBytes    = 4 << 20 // the entry that passes this ends an append; more might not arrive within stallTimeout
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
	// appendOrInstall keeps a feed from changing the log between the check of a snapshot and its install.
	appendOrInstall sync.Mutex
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
	if t.raft.HasResigned(request.Term) {
		return errResigned
	}
	if request.PrevLogEntry == 0 && len(request.Entries) == 0 {
		return t.heartbeat(id, request, response)
	}
	if err := trim(request, t.raft.log); err != nil {
		return err
	}
	last := request.PrevLogEntry + uint64(len(request.Entries))
	// Raft's follower would commit up to the end of its own log, which may not be the leader's.
	request.LeaderCommitIndex = min(request.LeaderCommitIndex, last)

	leader := t.raft.leaderOf(request.Term)
	// Finish our sync before Raft sees the reply: it already counts this node towards the majority.
	// A reply about committed entries commits nothing, so a follower catches up at its own pace.
	defer func() {
		if request.LeaderCommitIndex < last && (leader == nil || leader.synced.Load() < last) {
			t.raft.log.awaitOwnSync()
		}
	}()
	if leader == nil {
		return t.NetworkTransport.AppendEntries(id, target, request, response)
	}
	follower := leader.follower(nodeID(id))
	if len(request.Entries) > 0 {
		if feed := follower.feed.Load(); feed != nil && feed.answer(request, response) {
			last = request.PrevLogEntry + uint64(len(request.Entries))
			return nil
		}
		defer follower.appends.end(follower.appends.begin())
	}
	for {
		err := t.NetworkTransport.AppendEntries(id, target, request, response)
		if err == nil {
			if response.Success {
				follower.stored(last, request.LeaderCommitIndex)
			}
			return nil
		}
		if !wake.Sleep(leader.ctx, reconnectPause) || !t.raft.IsMember(nodeID(id)) {
			return err
		}
	}
}

// heartbeat sends an append without entries, and notes whether the follower is there.
func (t *transport) heartbeat(to raft.ServerID, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) error {
	began := time.Now()
	err := t.NetworkTransport.AppendEntries(to, raft.ServerAddress(to), request, response)
	// One with a commit index waits for the follower's main loop, which may only be busy with a snapshot.
	if err != nil && request.LeaderCommitIndex == 0 {
		t.stream.dropStalled(nodeID(to))
	}
	if leader := t.raft.leaderOf(request.Term); leader != nil && err == nil && response.Success {
		leader.follower(nodeID(to)).answered(began)
		leader.reviewPace()
	}
	return err
}

// trim fills in the outlines of a request, and shortens it in place if it is too large.
// Raft reads from it how far it got, and sends the rest next.
func trim(request *raft.AppendEntriesRequest, log raft.LogStore) error {
	size := 0
	for i, outline := range request.Entries {
		if outline.Type == store.StandIn {
			return raft.ErrLogNotFound // Raft tries again, and then sends the snapshot
		}
		entry, err := fill(outline, log)
		if err != nil {
			return err
		}
		request.Entries[i] = entry
		size += len(entry.Data)
		if size > appendBytes {
			request.Entries = request.Entries[:i+1]
			break
		}
	}
	return nil
}

// notify sends an append without entries, on Raft's behalf, and reports whether
// the follower is in the term. commit must not pass what it has stored in that term.
func (t *transport) notify(to raft.ServerID, term, commit uint64) bool {
	request := raft.AppendEntriesRequest{RPCHeader: t.header(), Term: term, LeaderCommitIndex: commit}
	var response raft.AppendEntriesResponse
	return !t.raft.HasResigned(term) && t.heartbeat(to, &request, &response) == nil && response.Success && response.Term == term
}

// header starts a call that is made on Raft's behalf.
func (t *transport) header() raft.RPCHeader { return t.headerOf(t.raft.self) }

func (t *transport) headerOf(from fsm.NodeID) raft.RPCHeader {
	return raft.RPCHeader{
		ProtocolVersion: raft.ProtocolVersionMax,
		ID:              []byte(serverID(from)),
		Addr:            t.EncodePeer(serverID(from), serverAddress(from)),
	}
}
