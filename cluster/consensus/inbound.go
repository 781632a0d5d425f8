package consensus

import (
	"context"
	"errors"
	"io"

	"github.com/hashicorp/raft"
)

// maxRepeatedSnapshots in a row, with nothing applied between them, mean that Raft is stuck.
const maxRepeatedSnapshots = 10

// Consumer implements [raft.Transport].
func (t *transport) Consumer() <-chan raft.RPC { return t.filtered }

// answerHeartbeat confirms the current leader at once, and lets Raft see a copy when
// it has time. Otherwise a leader would step down whenever its followers were busy
// with their disks. Unlike Raft's own fast path, this changes no state.
func (t *transport) answerHeartbeat(ctx context.Context, rpc raft.RPC) {
	beat, ok := rpc.Command.(*raft.AppendEntriesRequest)
	if ok && nodeID(string(beat.ID)) == t.raft.Leader() && beat.Term == t.raft.Term() {
		rpc.Respond(&raft.AppendEntriesResponse{Term: beat.Term, Success: true}, nil)
		select {
		case t.heartbeats <- raft.RPC{Command: beat, RespChan: make(chan raft.RPCResponse, 1)}:
		default: // one is waiting already
		}
		return
	}
	select {
	case t.heartbeats <- rpc:
	case <-ctx.Done():
	}
}

// filterCalls passes the calls of other nodes on to Raft.
func (t *transport) filterCalls(ctx context.Context) {
	t.NetworkTransport.SetHeartbeatHandler(func(rpc raft.RPC) { t.answerHeartbeat(ctx, rpc) })
	var needless needlessSnapshots
	for {
		var rpc raft.RPC
		select {
		case rpc = <-t.NetworkTransport.Consumer():
		case rpc = <-t.heartbeats:
		case <-ctx.Done():
			return
		}
		t.raft.log.awaitOwnSync() // a deposed leader's reply says that it has its last entry, so that must be on disk
		t.skipCompacted(rpc)
		t.acceptAnyCandidate(rpc)
		t.ignoreSuspectedLeader(rpc)
		if snapshot, ok := rpc.Command.(*raft.InstallSnapshotRequest); ok {
			t.passSnapshot(ctx, rpc, snapshot, &needless)
		} else {
			t.pass(ctx, rpc)
		}
	}
}

// pass reports whether Raft's main loop has taken a call.
func (t *transport) pass(ctx context.Context, rpc raft.RPC) bool {
	select {
	case t.filtered <- rpc:
		return true
	case <-ctx.Done():
		return false
	}
}

// needlessSnapshots counts those that have come since the replica last applied anything.
type needlessSnapshots struct {
	count   int
	applied uint64
}

// passSnapshot declines a snapshot whose last entry this node has already. Raft
// would install it, and with that drop later entries that it has acknowledged.
func (t *transport) passSnapshot(ctx context.Context, rpc raft.RPC, snapshot *raft.InstallSnapshotRequest, needless *needlessSnapshots) {
	t.appendOrInstall.Lock()
	defer t.appendOrInstall.Unlock()
	applied := t.raft.replica.Applied()
	var last raft.Log
	inLog := t.raft.log.GetLog(snapshot.LastLogIndex, &last) == nil && last.Term == snapshot.LastLogTerm
	if snapshot.LastLogIndex > applied && !inLog {
		t.pass(ctx, rpc)
		return
	}
	if applied != needless.applied {
		*needless = needlessSnapshots{applied: applied}
	}
	needless.count++
	if needless.count > maxRepeatedSnapshots {
		// Opening the store again cures it: https://github.com/hashicorp/raft/issues/697.
		t.raft.fail(errors.New("this node takes no entries after a snapshot; start it again"))
	}
	go t.decline(rpc, snapshot.Term)
}

// decline answers that the snapshot is in place, without installing it.
func (t *transport) decline(rpc raft.RPC, leaderTerm uint64) {
	_, err := io.Copy(io.Discard, rpc.Reader)
	term := t.raft.Term()
	rpc.Respond(&raft.InstallSnapshotResponse{Term: term, Success: term == leaderTerm}, err)
}

// skipCompacted moves the start of an append up to this node's snapshot, if its log no longer reaches that far back.
// That happens when its replies were lost, and Raft would reject every append from then on. What a snapshot
// covers is committed, so it equals the log of any leader that Raft still listens to.
func (t *transport) skipCompacted(rpc raft.RPC) {
	request, ok := rpc.Command.(*raft.AppendEntriesRequest)
	if !ok || len(request.Entries) == 0 {
		return
	}
	if first, err := t.raft.log.FirstIndex(); err != nil || first != 0 && request.PrevLogEntry >= first {
		return
	}
	if latest, _ := t.raft.snapshots.Latest(); latest != nil && request.PrevLogEntry < latest.Index {
		request.Entries = request.Entries[min(latest.Index-request.PrevLogEntry, uint64(len(request.Entries))):]
		request.PrevLogEntry, request.PrevLogTerm = latest.Index, latest.Term
	}
}
