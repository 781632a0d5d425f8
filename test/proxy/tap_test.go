package proxy

import (
	"net"
	"sync"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
)

// A tap lies between a proxy and a node, and can hold back what either sends. That makes the
// moment between a command's commit and its reply last for as long as a test needs.
type tap struct {
	node *harness.Node
	addr string

	mu      sync.Mutex
	changed sync.Cond
	held    [2]bool // by direction
	conns   []net.Conn
}

type direction int

const (
	toNode direction = iota
	toProxy
)

// tapped starts three nodes, and a proxy that reaches each through a tap.
func tapped(t *testing.T, options ...harness.Option) (*harness.Cluster, *harness.Node, taps) {
	c, all := harness.Start(t, 3, options...), taps{}
	var addrs []string
	for _, n := range c.Nodes {
		all[n] = newTap(t, n)
		addrs = append(addrs, all[n].addr)
	}
	return c, c.Proxy(func(p *harness.Node) { p.Join = addrs }), all
}

type taps map[*harness.Node]*tap

// hold stops one direction on all taps, so that the proxy has nowhere to go.
func (all taps) hold(way direction) {
	for _, tap := range all {
		tap.set(way, true)
	}
}

// releaseBut lets the proxy reach every node but one again.
func (all taps) releaseBut(node *harness.Node) {
	for _, tap := range all {
		if tap.node != node {
			tap.release()
		}
	}
}

func newTap(t *testing.T, node *harness.Node) *tap {
	socket, err := net.Listen("tcp", net.JoinHostPort(node.Host, "0"))
	must.Succeed(t, err)
	tap := &tap{node: node, addr: socket.Addr().String()}
	tap.changed.L = &tap.mu
	t.Cleanup(func() {
		_ = socket.Close()
		tap.cut()
	})
	go func() {
		for {
			proxy, err := socket.Accept()
			if err != nil {
				return
			}
			behind, err := net.Dial("tcp", node.HTTP())
			if err != nil {
				_ = proxy.Close()
				continue
			}
			tap.mu.Lock()
			tap.conns = append(tap.conns, proxy, behind)
			tap.mu.Unlock()
			go tap.copy(behind, proxy, toNode)
			go tap.copy(proxy, behind, toProxy)
		}
	}()
	return tap
}

func (tap *tap) copy(to, from net.Conn, way direction) {
	defer to.(*net.TCPConn).CloseWrite() //nolint:errcheck // the other end may be gone
	for buf := make([]byte, 64<<10); ; {
		n, err := from.Read(buf)
		tap.mu.Lock()
		for tap.held[way] {
			tap.changed.Wait()
		}
		tap.mu.Unlock()
		if err != nil {
			return
		}
		_, _ = to.Write(buf[:n]) // the sender must not learn that its receiver has left
	}
}

func (tap *tap) set(way direction, held bool) {
	tap.mu.Lock()
	defer tap.mu.Unlock()
	tap.held[way] = held
	tap.changed.Broadcast()
}

func (tap *tap) release() {
	tap.set(toNode, false)
	tap.set(toProxy, false)
}

// cut drops the tap's connections with whatever it holds.
func (tap *tap) cut() {
	tap.mu.Lock()
	for _, conn := range tap.conns {
		_ = conn.Close()
	}
	tap.mu.Unlock()
	tap.release()
}
