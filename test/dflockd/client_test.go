package dflockd

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/wire"
)

// client fails the test on anything it does not expect.
type client struct {
	t *testing.T
	*wire.DflockdClient
}

func connect(t *testing.T, node *harness.Node, options ...wire.Option) client {
	t.Helper()
	return client{t, wire.Dflockd(t, node.Dflockd(), options...)}
}

func (c client) ask(command, key, argument, want string) {
	c.t.Helper()
	if reply, err := c.Do(command, key, argument); err != nil || reply != want {
		c.t.Fatalf("%s %s %q: got %q, %v; want %q", command, key, argument, reply, err, want)
	}
}

func (c client) grant(command, key, argument string) wire.Grant {
	c.t.Helper()
	grant, err := c.Acquire(command, key, argument)
	if err != nil {
		c.t.Fatalf("%s %s %q: %v", command, key, argument, err)
	}
	return grant
}

func (c client) renew(key string, grant wire.Grant, seconds int) {
	c.t.Helper()
	c.ask("n", key, fmt.Sprint(grant.Token, " ", seconds), fmt.Sprint("ok ", seconds, " ", grant.Fence))
}

// begin sends a request without waiting for its reply.
func (c client) begin(command, key, argument string) {
	c.t.Helper()
	if err := c.Send(command + "\n" + key + "\n" + argument + "\n"); err != nil {
		c.t.Fatal(err)
	}
}

func (c client) expect(prefix string) string {
	c.t.Helper()
	line, err := c.ReadLine()
	if err != nil || !strings.HasPrefix(line, prefix) {
		c.t.Fatalf("got %q, %v; want %q", line, err, prefix)
	}
	return line
}

func (c client) expectClosed() {
	c.t.Helper()
	if line, err := c.ReadLine(); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Fatalf("got %q, %v; want the connection closed", line, err)
	}
}

// awaitStats waits until the cluster's stats contain text.
func (c client) awaitStats(text string) {
	c.t.Helper()
	harness.Eventually(c.t, "stats to show "+text, func() error {
		stats, err := c.OK("stats", "_", "")
		if err == nil && !strings.Contains(stats, text) {
			return errors.New(stats)
		}
		return err
	})
}

// lease is a grant with the times between which it began.
type lease struct {
	wire.Grant
	asked, answered time.Time
}

func (c client) lease(key string, seconds int) lease {
	c.t.Helper()
	asked := time.Now()
	return lease{c.grant("l", key, fmt.Sprint("0 ", seconds)), asked, time.Now()}
}

// succeededBy checks a grant that has just followed l.
func (l lease) succeededBy(t *testing.T, next wire.Grant) {
	t.Helper()
	if held := time.Since(l.asked); held < l.Lease {
		t.Errorf("a lease of %v ended after %v", l.Lease, held)
	}
	if next.Fence <= l.Fence {
		t.Errorf("fence %d followed %d", next.Fence, l.Fence)
	}
	t.Logf("a lease of %v passed on %v after its time", l.Lease, time.Since(l.answered)-l.Lease)
}
