package consensus

import (
	"context"
	"io"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"trivet/test/harness"
)

// These tests provoke faults of the Raft library that no client can.

// snapshotted returns a leader, and a follower whose log starts after a snapshot from it.
func snapshotted(t *testing.T) (leader, follower *node, snapshot *raft.SnapshotMeta) {
	t.Parallel()
	leader = startLeader(t, time.Second)
	leader.write(t, 2*MinTrailingEntries)
	if err := leader.Snapshot(t.Context(), 0); err != nil {
		t.Fatal(err)
	}
	follower = leader.recruit(t, 2)
	leader.writeThrough(t, follower, 3)
	snapshot, err := follower.store.Snapshots.Latest()
	if snapshot == nil {
		t.Fatalf("the follower has no snapshot: %v", err)
	}
	return leader, follower, snapshot
}

func (n *node) sendSnapshot(to *node, request raft.InstallSnapshotRequest, data io.Reader) (raft.InstallSnapshotResponse, error) {
	self, target := serverID(n.self), serverID(to.self)
	request.RPCHeader = raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(self), Addr: []byte(self)}
	request.SnapshotVersion, request.Term = raft.SnapshotVersionMax, n.Term()
	request.Configuration = raft.EncodeConfiguration(raft.Configuration{Servers: n.configuration()})
	var response raft.InstallSnapshotResponse
	err := n.transport.InstallSnapshot(target, raft.ServerAddress(target), &request, &response, data)
	return response, err
}

func TestAnAppendRepeatedAfterASnapshotIsAccepted(t *testing.T) {
	leader, follower, snapshot := snapshotted(t)
	self, target := serverID(leader.self), serverID(follower.self)
	request := raft.AppendEntriesRequest{
		RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(self), Addr: []byte(self)},
		Term:      leader.Term(), PrevLogEntry: snapshot.Index, PrevLogTerm: snapshot.Term,
	}
	var response raft.AppendEntriesResponse
	if err := leader.transport.AppendEntries(target, raft.ServerAddress(target), &request, &response); err != nil || !response.Success {
		t.Fatalf("%+v, %v", response, err)
	}
}

func TestAFollowerThatRejectsAppendsUnderLoadCatchesUpInTheSameTerm(t *testing.T) {
	leader, follower, _ := snapshotted(t)
	term := leader.Term()
	ctx, stop := context.WithTimeout(t.Context(), harness.Timeout)
	var writer sync.WaitGroup
	defer writer.Wait()
	defer stop()
	writer.Go(func() {
		for ctx.Err() == nil {
			if err := leader.commit(); err != nil {
				t.Error(err)
				return
			}
		}
	})
	// Competing with Raft for its calls, the test gets some of them.
	for rejected := 0; rejected < 20; {
		select {
		case rpc := <-follower.transport.Consumer():
			request := rpc.Command.(*raft.AppendEntriesRequest)
			rejected += min(len(request.Entries), 1)
			rpc.Respond(&raft.AppendEntriesResponse{
				Term: term, LastLog: request.PrevLogEntry, Success: len(request.Entries) == 0, NoRetryBackoff: true,
			}, nil)
		case <-ctx.Done():
			t.Fatalf("no more entries came after %d rejections", rejected)
		}
	}
	leader.writeThrough(t, follower, 1)
	if now := leader.Term(); now != term {
		t.Fatalf("the term rose from %d to %d", term, now)
	}
}

func TestALateCopyOfASnapshotErasesNothing(t *testing.T) {
	leader, follower, snapshot := snapshotted(t)
	meta, content, err := leader.store.Snapshots.Open(mustLatest(t, leader).ID)
	if err != nil {
		t.Fatal(err)
	}
	defer content.Close()
	request := raft.InstallSnapshotRequest{LastLogIndex: meta.Index, LastLogTerm: meta.Term, Size: meta.Size}
	if response, err := leader.sendSnapshot(follower, request, content); err != nil || !response.Success {
		t.Fatalf("%+v, %v", response, err)
	}
	if last, _ := follower.store.Log.LastIndex(); last <= snapshot.Index {
		t.Fatalf("the log ends at %d, and the snapshot is at %d", last, snapshot.Index)
	}
}

func TestAFollowerThatIsSentOneSnapshotForEverFails(t *testing.T) {
	leader, follower, snapshot := snapshotted(t)
	request := raft.InstallSnapshotRequest{LastLogIndex: snapshot.Index, LastLogTerm: snapshot.Term}
	harness.WaitFor(t, "the follower to fail", func() bool {
		_, _ = leader.sendSnapshot(follower, request, strings.NewReader(""))
		return len(follower.failed) > 0
	})
	if err := <-follower.failed; err == nil || !strings.Contains(err.Error(), "takes no entries") {
		t.Fatal(err)
	}
}

func mustLatest(t *testing.T, n *node) *raft.SnapshotMeta {
	t.Helper()
	latest, err := n.store.Snapshots.Latest()
	if latest == nil {
		t.Fatalf("no snapshot: %v", err)
	}
	return latest
}

func TestASnapshotThatStallsDoesNotFreezeTheFollower(t *testing.T) {
	leader, follower, _ := snapshotted(t)
	data, feed := io.Pipe()
	defer feed.Close()
	go func() {
		_, _ = leader.sendSnapshot(follower, raft.InstallSnapshotRequest{LastLogIndex: 1 << 30, LastLogTerm: 1, Size: 1 << 30}, data)
	}()
	// More than the sockets hold, so the follower has begun to read it.
	if _, err := feed.Write(make([]byte, 32<<20)); err != nil {
		t.Fatal(err)
	}
	leader.writeThrough(t, follower, 1)
}

func TestAFollowerWithABusyMainLoopStillAnswersItsLeader(t *testing.T) {
	leader, follower, _ := snapshotted(t)
	data, feed := io.Pipe()
	defer feed.Close()
	go func() {
		_, _ = leader.sendSnapshot(follower, raft.InstallSnapshotRequest{LastLogIndex: 1 << 30, LastLogTerm: 1, Size: 1 << 40}, data)
	}()
	if _, err := feed.Write(make([]byte, 32<<20)); err != nil {
		t.Fatal(err)
	}
	go func() { // a trickle keeps the main loop in that snapshot
		for err := error(nil); err == nil; time.Sleep(100 * time.Millisecond) {
			_, err = feed.Write(make([]byte, 512<<10))
		}
	}()
	if !leader.transport.notify(serverID(follower.self), leader.Term(), 0) {
		t.Fatal("the heartbeat waited for the main loop")
	}
}

func TestALeaderWithAStuckTransferFails(t *testing.T) {
	t.Parallel()
	n := startLeader(t, 50*time.Millisecond)
	flag := reflect.ValueOf(n.library).Elem().FieldByName("leaderState").FieldByName("leadershipTransferInProgress")
	atomic.StoreInt32((*int32)(flag.Addr().UnsafePointer()), 1)
	if n.commit() == nil || len(n.failed) == 0 {
		t.Fatal("it still leads, and takes no write")
	}
	if err := <-n.failed; !strings.Contains(err.Error(), "stuck") {
		t.Fatal(err)
	}
}
