package harness

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"syscall"
	"testing"
)

// claimSubnet reserves a /24 of the loopback range for the test and returns its prefix, "127.x.y.".
// The claim is a listening socket, so it holds across test processes and cannot outlive its own.
func claimSubnet(t testing.TB) string {
	t.Helper()
	var err error
	for range 100 {
		prefix := fmt.Sprintf("127.%d.%d.", 16+rand.IntN(224), rand.IntN(256))
		var claim net.Listener
		if claim, err = net.Listen("tcp", prefix+"254:7400"); err == nil {
			t.Cleanup(func() { _ = claim.Close() })
			return prefix
		}
		if errors.Is(err, syscall.EADDRNOTAVAIL) {
			Missing(t, "all of 127.0.0.0/8 on the loopback interface")
		}
	}
	t.Fatalf("no free loopback subnet: %v", err)
	return ""
}

// FreeHost returns a loopback address on which no other test listens.
func FreeHost(t testing.TB) string {
	t.Helper()
	return claimSubnet(t) + "1"
}

// Faktory returns the host:port of the node's Faktory listener.
func (n *Node) Faktory() string { return n.addr("7419") }

// Dflockd returns the host:port of the listener for dflockd's specified dialect.
func (n *Node) Dflockd() string { return n.addr("6388") }

// DflockdReleased returns the host:port of the listener for dflockd's released dialect.
func (n *Node) DflockdReleased() string { return n.addr("6389") }

// Ztick returns the host:port of the node's ztick listener.
func (n *Node) Ztick() string { return n.addr("5678") }

// HTTP returns the host:port of the node's HTTP listener, as `--addr` takes it.
func (n *Node) HTTP() string { return n.addr("7420") }

func (n *Node) addr(port string) string { return net.JoinHostPort(n.Host, port) }
