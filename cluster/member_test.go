package cluster

import (
	"context"
	"log/slog"
	"sync"
	"testing"
	"time"

	"trivet/cluster/store"
	"trivet/fsm"
	"trivet/test/harness"
)

type runningNode struct {
	*Node
	exited chan error
}

func loneConfig(t *testing.T, name string) Config {
	return Config{
		Name: name, DataDir: t.TempDir(), RaftAddr: "127.0.0.1:0", GossipAddr: "127.0.0.1:0",
		CommitWait: harness.Timeout, Logger: slog.New(slog.NewTextHandler(t.Output(), nil)),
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
		harness.WaitFor(t, name+" to vote", func() bool { return len(leader.raft.Voters()) == 2 })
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
