package faults

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

// disconnectLimit is generous: the clients of a node that is away are promised to be let go within 15 s.
const disconnectLimit = 25 * time.Second

// A holder is an idle client with a lock.
type holder struct {
	*wire.DflockdClient
	key, token string
}

func hold(t *testing.T, addr, key string) holder {
	t.Helper()
	client := wire.Dflockd(t, addr)
	grant, err := client.Lock(key, 0, 3600)
	must.Succeed(t, err)
	return holder{client, key, grant.Token}
}

// isConnected sends nothing.
func (h holder) isConnected() bool {
	_, err := h.NextPush(10 * time.Millisecond)
	return errors.Is(err, os.ErrDeadlineExceeded)
}

// behindHAProxy starts the shipped configuration, and returns its address and two holders for each node.
func behindHAProxy(t *testing.T, c *harness.Cluster) (addr string, holders []holder) {
	t.Helper()
	host := harness.FreeHost(t)
	stats := harness.WriteFile(t, "stats.cfg", "frontend stats\n mode http\n bind "+host+":8404\n stats uri /\n")
	balancer := exec.Command(harness.NeedProgram(t, "haproxy"), "-db", "-f", filepath.Join(harness.Root(t), "scripts", "haproxy.cfg"), "-f", stats)
	balancer.Env = []string{"BIND=" + host, "NODE1=" + c.Nodes[0].Host, "NODE2=" + c.Nodes[1].Host, "NODE3=" + c.Nodes[2].Host}
	harness.Spawn(t, balancer)
	// Until a node has passed one check, HAProxy gives it up at the first failure.
	harness.WaitFor(t, "HAProxy to check each node", func() bool {
		response, err := http.Get("http://" + host + ":8404/;csv")
		if err != nil {
			return false
		}
		defer response.Body.Close()
		table, _ := io.ReadAll(response.Body)
		return strings.Count(string(table), ",L7OK,") == len(c.Nodes)
	})
	addr = net.JoinHostPort(host, "6388")
	for i := range 2 * len(c.Nodes) {
		holders = append(holders, hold(t, addr, fmt.Sprint("k", i)))
	}
	return addr, holders
}

func awaitDisconnects(t *testing.T, holders []holder, want int) {
	t.Helper()
	began := time.Now()
	must.Succeed(t, harness.Poll(disconnectLimit, func() error {
		if got := len(slices.DeleteFunc(slices.Clone(holders), holder.isConnected)); got != want {
			return fmt.Errorf("%d of %d clients were disconnected, want %d", got, len(holders), want)
		}
		return nil
	}))
	t.Logf("they were disconnected after %v", time.Since(began))
}

// requireLocks renews through the node that was away, and so after whatever it made of its clients' leaving.
func requireLocks(t *testing.T, n *harness.Node, holders []holder) {
	t.Helper()
	n.WaitReady()
	client := wire.Dflockd(t, n.Dflockd())
	for _, h := range slices.Concat(holders, holders) {
		if err := client.Renew(h.key, h.token, 3600); err != nil {
			t.Errorf("the lock %s: %v", h.key, err)
		}
	}
}

func TestHAProxyDisconnectsTheIdleClientsOfANodeThatIsAway(t *testing.T) {
	t.Parallel()
	for _, how := range []string{"cut off", "frozen", "powered off"} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			c, links := startNetworked(t)
			addr, holders := behindHAProxy(t, c)
			away, others := c.Nodes[:1], c.Nodes[1:]
			switch how {
			case "cut off":
				links.Cut(away, others)
			case "frozen":
				away[0].Pause()
			default:
				bridge := &harness.Node{Host: away[0].Host[:strings.LastIndex(away[0].Host, ".")] + ".126"}
				links.Drop([]*harness.Node{bridge}, away, 100)
				links.Cut(away, others)
			}
			awaitDisconnects(t, holders, 2)
			for i := range 3 {
				hold(t, addr, fmt.Sprint("new", i))
			}
			links.Heal()
			away[0].Resume()
			requireLocks(t, away[0], holders)
		})
	}
}

func TestHAProxyDisconnectsNobodyForAnElectionOrWhileANodeStops(t *testing.T) {
	t.Parallel()
	c := startHooked(t, "--drain-delay=60s")
	_, holders := behindHAProxy(t, c)
	majority := []*harness.Node{c.Leader(), c.Followers()[0]}
	for _, n := range majority {
		n.Pause()
	}
	time.Sleep(3 * time.Second) // the election that follows makes it about four
	for _, n := range majority {
		n.Resume()
	}
	c.WaitReady()

	c.Followers()[0].Signal(syscall.SIGTERM)
	time.Sleep(7 * time.Second) // in which HAProxy gives up a node that is merely unready
	for _, h := range holders {
		if err := h.Renew(h.key, h.token, 3600); err != nil {
			t.Errorf("the holder of %s: %v", h.key, err)
		}
	}
}

func TestACutOffNodeShedsItsClientsOnlyIfToldTo(t *testing.T) {
	t.Parallel()
	c, links := startNetworked(t)
	shedding, keeping := c.Nodes[0], c.Nodes[1]
	shedding.Flags = append(shedding.Flags, "--shed-clients-after=4s")
	shedding.Restart()
	holders := []holder{hold(t, shedding.Dflockd(), "shed"), hold(t, keeping.Dflockd(), "kept")}
	worker := wire.Faktory(t, shedding.Faktory(), wire.Worker("worker-1"))

	links.Cut(c.Nodes[:2], c.Nodes)
	awaitDisconnects(t, holders, 1)
	if !holders[1].isConnected() {
		t.Error("a node shed its clients unasked")
	}
	if _, err := worker.Info(); err == nil || wire.Refusal(err) != "" {
		t.Errorf("the worker is still connected: %v", err)
	}
	links.Heal()
	requireLocks(t, shedding, holders)
}
