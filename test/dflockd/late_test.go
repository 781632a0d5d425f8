package dflockd

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"trivet/test/harness"
	"trivet/test/wire"
)

// The node is away for less than it takes to be declared dead, unless the machine is slow, so it replays the grants to open connections.
func TestAThawedNodeTellsNoWaiterOfALeaseThatHasEnded(t *testing.T) {
	t.Parallel()
	cluster := harness.Start(t, 3)
	frozen, other := cluster.Followers()[0], connect(t, cluster.Leader())
	waits := map[string][2]string{
		"lock": {"l", "60 1"}, "semaphore": {"sl", "60 1 1"}, "election": {"elect", "60 1"},
		"read": {"rl", "60 1"}, "write": {"wl", "60 1"}, "two-phase": {"w", "60"}, "http": {},
	}
	exclusive := func(key string) string {
		if key == "read" || key == "write" {
			return "wl"
		}
		return "l"
	}
	held, replies := map[string]wire.Grant{}, make(chan string, len(waits))
	for key, wait := range waits {
		held[key] = other.grant(exclusive(key), key, "0 600")
		if key == "http" {
			go func() {
				status, _, _ := frozen.Request("POST", "/v1/locks/http/acquire", `{"lease_ms":1000,"wait_ms":60000}`)
				replies <- fmt.Sprint(key, ": ", status)
			}()
			continue
		}
		waiter := connect(t, frozen)
		if key == "two-phase" {
			waiter.ask("e", key, "1", "queued")
		}
		waiter.begin(wait[0], key, wait[1])
		go func() {
			line, _ := waiter.ReadLine()
			if line == "leader failover "+key { // a push, which may come before the reply
				line, _ = waiter.ReadLine()
			}
			replies <- key + ": " + line
		}()
	}
	harness.WaitFor(t, "all to wait", func() bool {
		overview, _ := frozen.Get("/v1/overview")
		return strings.Contains(overview, fmt.Sprintf(`"waiters":%d`, len(waits)))
	})

	frozen.Pause()
	for key, grant := range held {
		other.ask("r", key, grant.Token, "ok")
	}
	for key := range held {
		other.grant(exclusive(key), key, "25 600")
	}
	frozen.Resume()
	for range waits {
		reply := <-replies
		if _, status, _ := strings.Cut(reply, ": "); !slices.Contains([]string{"error_lease_expired", "error", "", "503", "504"}, status) {
			t.Errorf("while another client holds the key, %s", reply)
		}
	}
}
