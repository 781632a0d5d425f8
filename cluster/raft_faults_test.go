package cluster

import (
	"context"
	"io"
	"log/slog"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"trivet/cluster/peer"
	"trivet/cluster/store"
	"trivet/fsm"
	"trivet/test/harness"
)

// These tests provoke faults of the Raft library that no client can.

type runningNode struct {
	*Node
	exited chan error
}

func loneConfig(t *testing.T, name string) Config {
	return Config{
		Name: name, DataDir: t.TempDir(), RaftAddr: "127.0.0.1:0", GossipAddr: "127.0.0.1:0",
		CommitWait: harness.Patience, Logger: slog.New(slog.NewTextHandler(t.Output(), nil)),
	}
}

func run(t *testing.T, cfg Config) runningNode {
	t.Helper()
	node, err := Open(cfg)
	if err != nil {
		t.Fatal(err)
	}
	n := runningNode{node, make(chan error, 1)}
	var running sync.WaitGroup
	running.Go(func() { n.exited <- node.Run(t.Context()) })
	t.Cleanup(running.Wait)
	harness.Eventually(t, cfg.Name+" to be ready", node.Ready)
	return n
}

func (n runningNode) recruit(t *testing.T, name string, replica bool) runningNode {
	t.Helper()
	cfg := loneConfig(t, name)
	cfg.Join, cfg.Replica = []string{n.directory.Self().Gossip}, replica
	return run(t, cfg)
}

func (n runningNode) write(t *testing.T, entries int) {
	t.Helper()
	for range entries {
		if _, err := Do(t.Context(), n.Node, n.introduction()); err != nil {
			t.Fatal(err)
		}
	}
}

// snapshotted returns a leader, and a follower whose log starts after a snapshot from it.
func snapshotted(t *testing.T) (leader, follower runningNode, snapshot *raft.SnapshotMeta) {
	t.Parallel()
	leader = run(t, loneConfig(t, "leader"))
	leader.write(t, 2*minTrailingEntries)
	if err := leader.snapshot(t.Context(), 0); err != nil {
		t.Fatal(err)
	}
	follower = leader.recruit(t, "follower", true)
	follower.write(t, 3)
	snapshot, err := follower.store.Snapshots.Latest()
	if snapshot == nil {
		t.Fatalf("the follower has no snapshot: %v", err)
	}
	return leader, follower, snapshot
}

func (n runningNode) sendSnapshot(to runningNode, request raft.InstallSnapshotRequest, data io.Reader) (raft.InstallSnapshotResponse, error) {
	self, target := peer.ServerID(n.origin.Node), peer.ServerID(to.origin.Node)
	request.RPCHeader = raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(self), Addr: []byte(self)}
	request.SnapshotVersion, request.Term = raft.SnapshotVersionMax, n.raft.CurrentTerm()
	request.Configuration = raft.EncodeConfiguration(raft.Configuration{Servers: n.servers()})
	var response raft.InstallSnapshotResponse
	err := n.transport.InstallSnapshot(target, raft.ServerAddress(target), &request, &response, data)
	return response, err
}

func TestAnAppendRepeatedAfterASnapshotIsAccepted(t *testing.T) {
	leader, follower, snapshot := snapshotted(t)
	self, target := peer.ServerID(leader.origin.Node), peer.ServerID(follower.origin.Node)
	request := raft.AppendEntriesRequest{
		RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(self), Addr: []byte(self)},
		Term:      leader.raft.CurrentTerm(), PrevLogEntry: snapshot.Index, PrevLogTerm: snapshot.Term,
	}
	var response raft.AppendEntriesResponse
	if err := leader.transport.AppendEntries(target, raft.ServerAddress(target), &request, &response); err != nil || !response.Success {
		t.Fatalf("%+v, %v", response, err)
	}
}

func TestAFollowerThatRejectsAppendsUnderLoadCatchesUpInTheSameTerm(t *testing.T) {
	leader, follower, _ := snapshotted(t)
	term := leader.raft.CurrentTerm()
	ctx, stop := context.WithTimeout(t.Context(), harness.Patience)
	var writer sync.WaitGroup
	defer writer.Wait()
	defer stop()
	writer.Go(func() {
		for ctx.Err() == nil {
			if _, err := Do(t.Context(), leader.Node, leader.introduction()); err != nil {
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
	follower.write(t, 1)
	if now := leader.raft.CurrentTerm(); now != term {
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

func TestAFollowerThatIsSentOneSnapshotForEverExits(t *testing.T) {
	leader, follower, snapshot := snapshotted(t)
	request := raft.InstallSnapshotRequest{LastLogIndex: snapshot.Index, LastLogTerm: snapshot.Term}
	// The leader's own entries, such as a rise of the level, may start the count again.
	harness.WaitFor(t, "the follower to exit", func() bool {
		_, _ = leader.sendSnapshot(follower, request, strings.NewReader(""))
		return len(follower.exited) > 0
	})
	if err := <-follower.exited; err == nil || !strings.Contains(err.Error(), "takes no entries") {
		t.Fatal(err)
	}
}

func mustLatest(t *testing.T, n runningNode) *raft.SnapshotMeta {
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
	follower.write(t, 1)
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
	if !leader.transport.notify(peer.ServerID(follower.origin.Node), leader.raft.CurrentTerm(), 0) {
		t.Fatal("the heartbeat waited for the main loop")
	}
}

func TestALeaderWithAStuckTransferExits(t *testing.T) {
	t.Parallel()
	cfg := loneConfig(t, "leader")
	cfg.ElectionTimeout = 50 * time.Millisecond
	n := run(t, cfg)
	flag := reflect.ValueOf(n.raft).Elem().FieldByName("leaderState").FieldByName("leadershipTransferInProgress")
	atomic.StoreInt32((*int32)(flag.Addr().UnsafePointer()), 1)
	n.term.Load().end()
	select {
	case err := <-n.exited:
		if err == nil || !strings.Contains(err.Error(), "stuck") {
			t.Fatal(err)
		}
	case <-time.After(harness.Patience):
		t.Fatal("it still leads, and takes no write")
	}
}

func TestReadsOutliveTheRemovalOfAVoter(t *testing.T) {
	t.Parallel()
	leader := run(t, loneConfig(t, "leader"))
	ctx, stop := context.WithCancel(t.Context())
	var readers sync.WaitGroup
	for range 3 {
		readers.Go(func() {
			for ctx.Err() == nil {
				if err := leader.Read(t.Context(), func(*fsm.Machine) {}); err != nil {
					t.Error(err)
					return
				}
				time.Sleep(100 * time.Microsecond) // leaves the cores to the other tests
			}
		})
	}
	defer readers.Wait()
	defer stop()
	for _, name := range []string{"a", "b", "c", "d"} {
		leader.recruit(t, name, false)
		harness.WaitFor(t, name+" to vote", func() bool { return len(leader.voters()) == 2 })
		if err := leader.RemoveMember(t.Context(), name); err != nil {
			t.Fatal(err)
		}
	}
}

func TestAPeerMetJustBeforeAStopIsRemembered(t *testing.T) {
	t.Parallel()
	cfg := loneConfig(t, "founder")
	t.Run("meet", func(t *testing.T) { run(t, cfg).recruit(t, "newcomer", true) })
	disk, err := store.Open(cfg.DataDir)
	if err != nil {
		t.Fatal(err)
	}
	defer disk.Close()
	if identity, err := disk.Identity(); len(identity.Peers) != 2 {
		t.Fatalf("it remembers %+v, %v", identity.Peers, err)
	}
}

func TestAFoundingThatACrashInterruptedIsFinished(t *testing.T) {
	t.Parallel()
	cfg := loneConfig(t, "founder")
	disk, err := store.Open(cfg.DataDir)
	if err != nil {
		t.Fatal(err)
	}
	for _, err := range []error{
		disk.SetIdentity(store.Identity{Node: 1, Cluster: "c", Founders: []fsm.NodeID{1}}),
		disk.Log.SetUint64([]byte("CurrentTerm"), 1),
		disk.Close(),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	run(t, cfg).write(t, 1)
}
