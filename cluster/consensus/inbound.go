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

// filterCalls passes calls on to Raft, except a snapshot that the replica is already past.
// Raft would install it, and with that drop later entries that it has acknowledged.
func (t *transport) filterCalls(ctx context.Context) {
	t.NetworkTransport.SetHeartbeatHandler(func(rpc raft.RPC) { t.answerHeartbeat(ctx, rpc) })
	var repeats int
	var repeatedAt uint64
	for {
		var rpc raft.RPC
		select {
		case rpc = <-t.NetworkTransport.Consumer():
		case rpc = <-t.heartbeats:
		case <-ctx.Done():
			return
		}
		t.raft.log.awaitOwnSync() // a deposed leader's reply says that it has its last entry, so that must be on disk
		t.acceptAnyCandidate(rpc)
		snapshot, ok := rpc.Command.(*raft.InstallSnapshotRequest)
		if applied := t.raft.replica.Applied(); ok && snapshot.LastLogIndex <= applied {
			if applied != repeatedAt {
				repeats, repeatedAt = 0, applied
			}
			repeats++
			if repeats > maxRepeatedSnapshots {
				// Opening the store again cures it: https://github.com/hashicorp/raft/issues/697.
				t.raft.fail(errors.New("this node takes no entries after a snapshot; start it again"))
			}
			go t.decline(rpc, snapshot.Term)
			continue
		}
		select {
		case t.filtered <- rpc:
		case <-ctx.Done():
			return
		}
	}
}

// decline answers that the snapshot is in place, without installing it.
func (t *transport) decline(rpc raft.RPC, leaderTerm uint64) {
	_, err := io.Copy(io.Discard, rpc.Reader)
	term := t.raft.Term()
	rpc.Respond(&raft.InstallSnapshotResponse{Term: term, Success: term == leaderTerm}, err)
}
