package harness

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
)

// A Cluster is a set of nodes that are told to join each other.
type Cluster struct {
	Nodes []*Node

	t        testing.TB
	dir      string
	subnet   string
	hosts    int // addresses handed out so far
	founders int
	options  []Option
	proxies  []*Node
}

// An Option changes a node before its first start. Any func(*Node) is one.
type Option func(*Node)

// Flags adds flags to `trivet serve`.
func Flags(flags ...string) Option {
	return func(n *Node) { n.Flags = append(n.Flags, flags...) }
}

// Env adds NAME=value entries to the environment.
func Env(entries ...string) Option {
	return func(n *Node) { n.Env = append(n.Env, entries...) }
}

// UseBinary runs another binary than the one under test.
func UseBinary(path string) Option {
	return func(n *Node) { n.Binary = path }
}

// Start starts a cluster of size nodes and waits until all are ready.
func Start(t testing.TB, size int, options ...Option) *Cluster {
	t.Helper()
	c := New(t, size, options...)
	c.Start()
	return c
}

// New lays out a cluster of nodes named n1, n2 and so on, without starting them. The options apply
// to every node, later ones too.
func New(t testing.TB, size int, options ...Option) *Cluster {
	t.Helper()
	c := &Cluster{t: t, dir: t.TempDir(), subnet: claimSubnet(t), founders: size, options: options}
	t.Cleanup(c.finish)
	for range size {
		c.NewNode()
	}
	return c
}

// NewNode lays out one more node without starting it.
func (c *Cluster) NewNode(options ...Option) *Node {
	name := "n" + strconv.Itoa(len(c.Nodes)+1)
	n := &Node{
		Name:    name,
		Host:    c.nextHost(),
		DataDir: filepath.Join(c.dir, name),
		LogPath: filepath.Join(c.dir, name+".log"),
		cluster: c,
		t:       c.t,
	}
	if len(c.Nodes) < c.founders && c.founders > 1 {
		n.BootstrapExpect = c.founders
	}
	for _, option := range slices.Concat(c.options, options) {
		option(n)
	}
	c.Nodes = append(c.Nodes, n)
	return n
}

// Add starts one more node, which joins the others, and waits until it is ready.
func (c *Cluster) Add(options ...Option) *Node {
	c.t.Helper()
	n := c.NewNode(options...)
	n.Start()
	n.WaitReady()
	return n
}

// Start starts every node that is not running and waits until all are ready.
func (c *Cluster) Start() {
	c.t.Helper()
	for _, n := range c.Nodes {
		if !n.Running() {
			n.Start()
		}
	}
	c.WaitReady()
}

// Kill sends SIGKILL to all nodes at once.
func (c *Cluster) Kill() {
	c.t.Helper()
	// Frozen first, so that no node acts on another's death.
	for _, n := range c.Live() {
		n.Pause()
	}
	for _, n := range c.Nodes {
		n.Kill()
	}
}

// WaitReady waits until every live node is ready.
func (c *Cluster) WaitReady() {
	c.t.Helper()
	for _, n := range c.Live() {
		n.WaitReady()
	}
}

// Live returns the nodes that are running and not paused.
func (c *Cluster) Live() []*Node {
	return slices.DeleteFunc(slices.Clone(c.Nodes), func(n *Node) bool { return !n.Running() || n.paused })
}

// Leader waits for a live node that leads, is ready and is named by most live nodes.
func (c *Cluster) Leader() *Node {
	c.t.Helper()
	var leader *Node
	Eventually(c.t, "a leader", func() (err error) {
		leader, err = c.findLeader()
		return err
	})
	return leader
}

func (c *Cluster) findLeader() (*Node, error) {
	live := c.Live()
	votes := map[string]int{}
	claimants := map[string]*Node{}
	for _, n := range live {
		if status, err := n.Status(); err == nil {
			votes[status.LeaderID]++
			if status.Role == "leader" {
				claimants[status.LeaderID] = n
			}
		}
	}
	for id, n := range claimants {
		if 2*votes[id] > len(live) {
			return n, n.Ready()
		}
	}
	return nil, fmt.Errorf("the %d live nodes name these leaders: %v", len(live), votes)
}

// Followers waits for a leader and returns the other live nodes.
func (c *Cluster) Followers() []*Node {
	c.t.Helper()
	leader := c.Leader()
	return slices.DeleteFunc(c.Live(), func(n *Node) bool { return n == leader })
}

// Addrs returns one address of each node, as in c.Addrs((*harness.Node).Faktory).
func (c *Cluster) Addrs(of func(*Node) string) []string {
	addrs := make([]string, len(c.Nodes))
	for i, n := range c.Nodes {
		addrs[i] = of(n)
	}
	return addrs
}

// WriteFile writes a private file, such as a secret or a configuration, and returns its path.
func WriteFile(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func (c *Cluster) nextHost() string {
	c.hosts++
	return c.subnet + strconv.Itoa(c.hosts)
}

func (c *Cluster) finish() {
	processes := slices.Concat(c.proxies, c.Nodes)
	for _, n := range processes {
		n.Kill()
		if report := crashReport(n.Log()); report != "" {
			c.t.Errorf("%s crashed:\n%s", n.Name, report)
		}
	}
	if c.t.Failed() {
		for _, n := range processes {
			c.t.Logf("the log of %s (%s) ends:\n%s", n.Name, n.Host, lastLines(n.Log(), shownLines))
		}
	}
}
