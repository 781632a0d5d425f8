package cluster_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"trivet/cluster"
	"trivet/cluster/clustertest"
	"trivet/cluster/peer"
	"trivet/fsm"
	"trivet/fsm/op"
	"trivet/fsm/values"
	"trivet/test/harness"
)

// testNet runs nodes in this process. Each is reached through a relay that can cut it off.
type testNet struct {
	t     *testing.T
	nodes []*testNode
	tune  func(*cluster.Config)
	setup func(*cluster.Node)

	mu     sync.Mutex
	inside map[string]bool // the nodes on the far side of the partition
	links  map[net.Conn]relayed
}

type relayed struct {
	from, to string
	service  peer.Service
}

type testNode struct {
	*cluster.Node
	name, host string
	installs   atomic.Int64 // of snapshots
}

// Write counts what the node logs.
func (n *testNode) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "installed a snapshot") {
		n.installs.Add(1)
	}
	return len(line), nil
}

func newNet(t *testing.T, tune func(*cluster.Config)) *testNet {
	return &testNet{t: t, tune: tune, links: map[net.Conn]relayed{}}
}

func startNet(t *testing.T, tune func(*cluster.Config)) *testNet {
	t.Helper()
	t.Parallel()
	n := newNet(t, tune)
	n.launch(3, func(cfg *cluster.Config) { cfg.BootstrapExpect = 3 })
	return n
}

// launch starts more nodes at once, and waits until all are ready.
func (n *testNet) launch(count int, tune func(*cluster.Config)) {
	n.t.Helper()
	var seeds []string
	for range count {
		n.nodes = append(n.nodes, &testNode{name: fmt.Sprint("n", len(n.nodes)+1), host: harness.FreeHost(n.t)})
	}
	for _, node := range n.nodes {
		seeds = append(seeds, node.host)
	}
	for _, node := range n.nodes[len(n.nodes)-count:] {
		cfg := clustertest.Config(n.t)
		cfg.Name, cfg.Join, cfg.ElectionTimeout = node.name, seeds, 0
		cfg.RaftAddr, cfg.GossipAddr, cfg.AdvertiseRaftPort = node.host+":7431", node.host+":7422", 7421
		cfg.Logger = slog.New(slog.NewTextHandler(io.MultiWriter(node, n.t.Output()), nil)).With("self", node.name)
		for _, change := range []func(*cluster.Config){tune, n.tune} {
			if change != nil {
				change(&cfg)
			}
		}
		n.relay(node)
		node.Node = clustertest.Launch(n.t, cfg, func(opened *cluster.Node) {
			if n.setup != nil {
				n.setup(opened)
			}
		})
	}
	n.waitReady(n.nodes...)
}

func (n *testNet) waitReady(nodes ...*testNode) {
	n.t.Helper()
	for _, node := range nodes {
		harness.Eventually(n.t, node.name+" to be ready", node.Ready)
	}
}

func (n *testNet) relay(node *testNode) {
	socket, err := net.Listen("tcp", node.host+":7421")
	if err != nil {
		n.t.Fatal(err)
	}
	n.t.Cleanup(func() { socket.Close() })
	go func() {
		for {
			conn, err := socket.Accept()
			if err != nil {
				return
			}
			go n.pass(conn, node)
		}
	}()
}

func (n *testNet) pass(conn net.Conn, node *testNode) {
	defer conn.Close()
	var greeting strings.Builder
	hello, err := peer.ReadJSON[struct {
		Service peer.Service
		From    peer.Card
	}](io.TeeReader(conn, &greeting))
	link := relayed{hello.From.Name, node.name, hello.Service}
	n.mu.Lock()
	open := n.inside[link.from] == n.inside[link.to]
	n.links[conn] = link
	n.mu.Unlock()
	if err != nil || !open {
		return
	}
	target, err := net.Dial("tcp", node.host+":7431")
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(target, io.MultiReader(strings.NewReader(greeting.String()), conn))
		target.Close()
	}()
	_, _ = io.Copy(conn, target)
}

// isolate parts the given nodes from the rest. With none, it heals the network.
func (n *testNet) isolate(nodes ...*testNode) {
	inside := map[string]bool{}
	for _, node := range nodes {
		inside[node.name] = true
	}
	n.mu.Lock()
	n.inside = inside
	n.mu.Unlock()
	n.sever(func(link relayed) bool { return inside[link.from] != inside[link.to] })
}

// sever breaks connections, and leaves the nodes free to make new ones.
func (n *testNet) sever(which func(relayed) bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for conn, link := range n.links {
		if which(link) {
			conn.Close()
			delete(n.links, conn)
		}
	}
}

// roles waits for a ready leader among the nodes, and returns it and the others.
func (n *testNet) roles(among ...*testNode) (leader *testNode, followers []*testNode) {
	n.t.Helper()
	if len(among) == 0 {
		among = n.nodes
	}
	harness.WaitFor(n.t, "a leader", func() bool {
		leader, followers = nil, nil
		for _, node := range among {
			if status := node.Status(); leader == nil && status.Role == "leader" && status.Ready {
				leader = node
			} else {
				followers = append(followers, node)
			}
		}
		return leader != nil
	})
	return leader, followers
}

func (n *testNet) requireAgreement() {
	n.t.Helper()
	n.waitReady(n.nodes...)
	if result, err := n.nodes[0].Verify(n.t.Context()); err != nil || !result.Agreed {
		n.t.Fatalf("replicas: %+v, %v", result, err)
	}
}

func add(key string, amount int64) *values.Count { return &values.Count{Key: key, Operand: amount} }

func mustDo[S, R any](t *testing.T, from cluster.Sender, command op.Op[S, R]) R {
	t.Helper()
	result, err := cluster.Do(t.Context(), from, command)
	if err != nil {
		t.Fatalf("%T: %v", command, err)
	}
	return result
}

func counter(ctx context.Context, node *testNode, key string) (value int64, err error) {
	err = node.Read(ctx, func(m *fsm.Machine) { value = m.Values.Counter(key) })
	return value, err
}

// handler counts gaps, and passes events to a function.
type handler struct {
	deliver func(op.Event)
	gaps    atomic.Int64
}

func (h *handler) Gap() { h.gaps.Add(1) }

func (h *handler) Deliver(event op.Event) {
	if h.deliver != nil {
		h.deliver(event)
	}
}
