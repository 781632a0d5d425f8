package bench

import (
	"bytes"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"
)

const leaseSeconds = "60"

func dflockdLogin(l *link, token string) error {
	if token == "" {
		return nil
	}
	return l.logIn("auth\n_\n"+token+"\n", "ok")
}

// lockClient takes grants in either dialect.
type lockClient struct {
	link                  *link
	acquire, try, release string // requests, the last without its token
	token                 []byte
	fence                 *atomic.Uint64 // the latest of this key
}

func newLockClient(r *run, l *link, id int64) client {
	key, fence := r.Name, &r.fence
	if r.Workload == Locks {
		key, fence = fmt.Sprintf("%s.%d", r.Name, id), new(atomic.Uint64)
	}
	return &lockClient{
		link:    l,
		acquire: fmt.Sprintf("l\n%s\n%d %s\n", key, max(r.Timeout/time.Second, 1), leaseSeconds),
		try:     fmt.Sprintf("l\n%s\n0 %s\n", key, leaseSeconds),
		release: fmt.Sprintf("r\n%s\n", key),
		fence:   fence,
	}
}

func (c *lockClient) round(int64) error {
	if err := c.lock(); err != nil {
		return err
	}
	return c.unlock()
}

func (c *lockClient) lock() error {
	reply, err := c.link.ask(c.link.begin(c.acquire))
	if err != nil {
		return err
	}
	space := []byte(" ")
	status, rest, _ := bytes.Cut(reply, space)
	token, rest, _ := bytes.Cut(rest, space)
	lease, digits, fenced := bytes.Cut(rest, space)
	if string(status) != "ok" && string(status) != "acquired" || len(token) == 0 || string(lease) != leaseSeconds {
		return c.link.wrong(reply, "a grant for "+leaseSeconds+" seconds")
	}
	if bytes.Equal(token, c.token) {
		return c.link.wrong(reply, "a new token")
	}
	c.token = append(c.token[:0], token...)
	if fenced {
		// The lock is held, so no other grant's fence can be stored meanwhile.
		if fence, err := strconv.ParseUint(string(digits), 10, 64); err != nil || c.fence.Swap(fence) >= fence {
			return c.link.wrong(reply, "a fence above the last")
		}
	}
	return nil
}

func (c *lockClient) unlock() error {
	return c.link.expect(append(append(c.link.begin(c.release), c.token...), '\n'), "ok")
}

// audit checks that the lock excludes, which rounds are too brief to show.
func (c *lockClient) audit(int64) error {
	if err := c.lock(); err != nil {
		return err
	}
	if err := c.link.expect(c.link.begin(c.try), "timeout"); err != nil {
		return err
	}
	return c.unlock()
}

// cleanUp has nothing to do: servers forget free locks by themselves.
func (c *lockClient) cleanUp() error { return nil }

type kvClient struct {
	keyring
	link *link
}

func newKVClient(r *run, l *link, id int64) client { return &kvClient{keyring{run: r, id: id}, l} }

func (c *kvClient) request(command string, key int64) []byte {
	return append(c.appendKey(c.link.begin(command), key), '\n')
}

func (c *kvClient) round(n int64) error {
	key := c.take(n)
	var space [32]byte
	want := appendHex(appendHex(append(space[:0], "ok "...), uint64(c.nonce), 8), uint64(c.id)<<48|uint64(n), 16)
	if err := c.link.expect(append(append(c.request("kset\n", key), want[len("ok "):]...), "\t0\n"...), "ok"); err != nil {
		return err
	}
	reply, err := c.link.ask(append(c.request("kget\n", key), '\n'))
	if err == nil && !bytes.Equal(reply, want) {
		return c.link.wrong(reply, string(want))
	}
	return err
}

func (c *kvClient) audit(int64) error { return nil }

func (c *kvClient) cleanUp() error {
	for key := range c.used {
		c.link.allow(time.Now())
		if err := c.link.expect(append(c.request("kdel\n", key), '\n'), "ok"); err != nil {
			return err
		}
	}
	return nil
}
