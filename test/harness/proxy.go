package harness

import (
	"errors"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// NewProxy lays out a `trivet proxy` in front of the cluster's nodes, without starting it. It is a
// Node, so that it has the same addresses and can be stopped in the same ways, but not one of Nodes.
// A non-nil Join replaces the nodes' addresses. The cluster's options do not apply to it.
func (c *Cluster) NewProxy(options ...Option) *Node {
	name := "proxy" + strconv.Itoa(len(c.proxies)+1)
	p := &Node{Name: name, Host: c.nextHost(), LogPath: filepath.Join(c.dir, name+".log"), cluster: c, t: c.t}
	for _, option := range options {
		option(p)
	}
	c.proxies = append(c.proxies, p)
	return p
}

// Proxy starts a proxy and waits until it is ready.
func (c *Cluster) Proxy(options ...Option) *Node {
	c.t.Helper()
	p := c.NewProxy(options...)
	p.Start()
	p.WaitReady()
	return p
}

// Behind waits until a proxy uses a live node, and returns that node.
func (c *Cluster) Behind(proxy *Node) (used *Node) {
	c.t.Helper()
	Eventually(c.t, proxy.Name+" to use a live node", func() error {
		status, err := proxy.Status()
		at := slices.IndexFunc(c.Live(), func(n *Node) bool { return n.Name == status.NodeID })
		if err == nil && at < 0 {
			err = errNotLive
		}
		if err == nil {
			used = c.Live()[at]
		}
		return err
	})
	return used
}

var errNotLive = errors.New("its node is stopped or paused")

func (n *Node) isProxy() bool { return slices.Contains(n.cluster.proxies, n) }

func (n *Node) proxyArguments() []string {
	nodes := n.Join
	if nodes == nil {
		nodes = n.cluster.Addrs((*Node).HTTP)
	}
	return []string{"proxy", "--bind", n.Host, "--addr", strings.Join(nodes, ",")}
}
