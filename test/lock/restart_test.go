package lock

import (
	"io"
	"net"
	"sync/atomic"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
)

// balance relays each connection to the node that target names. Like a balancer
// whose checks lag, it hangs up if that is down.
func balance(t *testing.T, target *atomic.Pointer[harness.Node]) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must.Succeed(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer client.Close()
				node, err := net.Dial("tcp", target.Load().HTTP())
				if err != nil {
					return
				}
				go func() {
					_, _ = io.Copy(node, client)
					_ = node.Close()
				}()
				_, _ = io.Copy(client, node)
			}()
		}
	}()
	return listener.Addr().String()
}

func TestAHolderAndItsWaitersLiveThroughARollingRestartBehindOneAddress(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	var target atomic.Pointer[harness.Node]
	target.Store(c.Nodes[0])
	balancer := balance(t, &target)
	f := newFixture(t, c.Nodes[0])
	f.script(`echo in >>log; await go; echo out >>log`)
	holder := harness.Spawn(t, f.command("--addr", balancer, "--lease", "20s"))
	f.line("log")
	waiters := []*harness.Process{harness.Spawn(t, f.command("--addr", balancer)), harness.Spawn(t, f.command())}

	for i, node := range c.Nodes {
		f.awaitWaiters(2)
		if i == 1 {
			node.Kill()
		} else {
			node.Terminate()
		}
		target.Store(c.Nodes[(i+1)%3])
		node.Start()
		c.WaitReady()
	}
	f.awaitWaiters(2)
	f.touch("go")
	for _, p := range append(waiters, holder) {
		f.requireExit(p, 0)
	}
	if got := f.read("log"); got != "in\nout\nin\nout\nin\nout\n" {
		t.Errorf("the commands wrote %q", got)
	}
}

func TestAnOutageEndsOnlyAWaitThatHasALimitOrNeverBegan(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, 1).Nodes[0]
	f := newFixture(t, node)
	f.script(`echo >ready; await never`)
	harness.Spawn(t, f.command("--lease", "1m"))
	f.line("ready")
	limited, unlimited := harness.Spawn(t, f.command("--wait", "6s")), harness.Spawn(t, f.command("--timeout", "3s"))
	f.awaitWaiters(2)
	node.Kill()
	f.requireExit(harness.Spawn(t, f.command()), 3)
	f.requireExit(limited, 3)
	if !unlimited.Running() {
		t.Error("the waiter without a limit has given up")
	}
}
