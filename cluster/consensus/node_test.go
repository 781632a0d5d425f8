package consensus

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"sync"
	"testing"
	"time"

	"trivet/cluster/peer"
	"trivet/cluster/store"
	"trivet/fsm"
	"trivet/test/harness"
	"trivet/test/must"
)

// node is Raft with a real disk, port and state machine, and nothing above them.
type node struct {
	*Raft
	store     *store.Store
	directory *peer.Directory
	failed    chan error
	leading   *Leader
	ctx       context.Context
	kill      func()
}

type machine struct {
	mu    sync.Mutex
	state *fsm.Machine
}

func (m *machine) Apply(index, _ uint64, _ []byte) []fsm.Receipt {
	m.Pass(index)
	return nil
}

func (m *machine) Pass(index uint64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.state.Pass(index)
}

func (m *machine) Restore(snapshot io.Reader) {
	state, err := fsm.Load(snapshot)
	if err != nil {
		panic(err)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.state = state
}

func (m *machine) Clone() *fsm.Machine {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.state.Clone()
}

func (m *machine) Applied() uint64 { return m.Clone().Index() }

type wrapSocket func(net.Listener) net.Listener

func start(t *testing.T, id fsm.NodeID, electionTimeout time.Duration, wrap ...wrapSocket) *node {
	t.Helper()
	logger := slog.New(slog.DiscardHandler)
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	must.Succeed(t, err)
	for _, w := range wrap {
		socket = w(socket)
	}
	n := &node{failed: make(chan error, 1)}
	n.directory = peer.NewDirectory(peer.Card{Node: id, Cluster: "c", Raft: socket.Addr().String()}, nil)
	network, err := peer.NewNetwork(socket, n.directory, [][]byte{[]byte("secret")}, logger)
	must.Succeed(t, err)
	n.store, err = store.Open(t.TempDir())
	must.Succeed(t, err)
	n.Raft, err = Open(Config{
		Self: id, Store: n.store, Network: network, Replica: &machine{state: fsm.New()},
		ElectionTimeout: electionTimeout, TrailingEntries: MinTrailingEntries, Logger: logger,
		Fail: func(err error) {
			select {
			case n.failed <- err:
			default:
			}
		},
	})
	must.Succeed(t, err)
	var running sync.WaitGroup
	ctx, cancel := context.WithCancel(t.Context())
	running.Go(func() { n.Run(ctx) })
	running.Go(func() {
		network.Serve(ctx, map[peer.Service]peer.Handler{peer.Raft: n.Handle, peer.Feed: n.HandleFeed})
	})
	n.ctx, n.kill = ctx, sync.OnceFunc(func() {
		cancel()
		running.Wait()
		must.Succeed(t, errors.Join(n.Shutdown(), n.store.Close()))
	})
	t.Cleanup(n.kill)
	return n
}

func startLeader(t *testing.T, electionTimeout time.Duration) *node {
	t.Helper()
	n := start(t, 1, electionTimeout)
	must.Succeed(t, n.Found(t.Context(), []fsm.NodeID{1}))
	harness.WaitFor(t, "the election", func() bool { return n.Leader() == 1 })
	n.leading = n.Lead(n.ctx, n.Term())
	n.write(t, 1)
	return n
}

// recruit starts a node, and adds it without a vote.
func (n *node) recruit(t *testing.T, id fsm.NodeID, wrap ...wrapSocket) *node {
	t.Helper()
	follower := start(t, id, n.electionTimeout, wrap...)
	n.directory.Learn(follower.directory.Self())
	must.Succeed(t, n.leading.AddNonvoter(id))
	return follower
}

func (n *node) commit() error {
	applied := make(chan struct{})
	err := n.leading.Commit(func() []byte { return []byte("entry") }, func([]fsm.Receipt) { close(applied) })
	if err == nil {
		select {
		case <-applied:
		case <-n.leading.ctx.Done():
		}
	}
	return err
}

func (n *node) write(t *testing.T, entries int) {
	t.Helper()
	for range entries {
		must.Succeed(t, n.commit())
	}
}

// writeThrough also waits until follower has applied the entries.
func (n *node) writeThrough(t *testing.T, follower *node, entries int) {
	t.Helper()
	n.write(t, entries)
	index := n.replica.Applied()
	harness.WaitFor(t, "the follower to catch up", func() bool { return follower.replica.Applied() >= index })
}
