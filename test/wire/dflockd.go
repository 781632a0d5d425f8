package wire

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"
)

// A DflockdClient speaks the dflockd protocol, in either dialect.
type DflockdClient struct {
	*Conn
	pushes []string // those that arrived ahead of a reply
}

// A Grant is a lock, a semaphore slot or a leadership.
type Grant struct {
	Token string
	Lease time.Duration
	Fence uint64 // 0 where the released dialect leaves it out
}

// Dflockd connects a client that closes with the test.
func Dflockd(t testing.TB, addr string, options ...Option) *DflockdClient {
	t.Helper()
	return open(t, DialDflockd, addr, options)
}

// DialDflockd connects, and authenticates if given a secret.
func DialDflockd(addr string, options ...Option) (*DflockdClient, error) {
	conn, err := Dial(addr, options...)
	if err != nil {
		return nil, err
	}
	c := &DflockdClient{Conn: conn}
	if c.secret != "" {
		if _, err := c.OK("auth", "_", c.secret); err != nil {
			c.Close()
			return nil, err
		}
	}
	return c, nil
}

// Do sends a request and returns its reply line, whatever its status.
func (c *DflockdClient) Do(command, key, argument string) (string, error) {
	if err := c.Send(command + "\n" + key + "\n" + argument + "\n"); err != nil {
		return "", err
	}
	for {
		line, err := c.ReadLine()
		if word, _, _ := strings.Cut(line, " "); err != nil || word != "sig" && word != "watch" && word != "leader" {
			return line, err
		}
		c.pushes = append(c.pushes, line)
	}
}

// OK sends a request and returns what follows "ok" or "acquired". Any other status, "timeout" and
// "nil" too, is a *ReplyError.
func (c *DflockdClient) OK(command, key, argument string) (string, error) {
	line, err := c.Do(command, key, argument)
	if err != nil {
		return "", err
	}
	status, rest, _ := strings.Cut(line, " ")
	if status != "ok" && status != "acquired" {
		return "", &ReplyError{line}
	}
	return rest, nil
}

// NextPush returns the next signal, watch or leader line, waiting for it no longer than limit.
func (c *DflockdClient) NextPush(limit time.Duration) (string, error) {
	if len(c.pushes) > 0 {
		line := c.pushes[0]
		c.pushes = c.pushes[1:]
		return line, nil
	}
	if _, err := c.Await(limit); err != nil {
		return "", err
	}
	return c.ReadLine()
}

// Acquire sends any request that answers with a grant.
func (c *DflockdClient) Acquire(command, key, argument string) (Grant, error) {
	var grant Grant
	reply, err := c.OK(command, key, argument)
	if err != nil {
		return grant, err
	}
	var leaseSeconds int64
	if fields, _ := fmt.Sscan(reply, &grant.Token, &leaseSeconds, &grant.Fence); fields < 2 {
		return grant, fmt.Errorf("malformed grant %q", reply)
	}
	grant.Lease = time.Duration(leaseSeconds) * time.Second
	return grant, nil
}

// Lock takes an exclusive lock.
func (c *DflockdClient) Lock(key string, waitSeconds, leaseSeconds int) (Grant, error) {
	return c.Acquire("l", key, fmt.Sprint(waitSeconds, leaseSeconds))
}

// Renew restarts a grant's lease.
func (c *DflockdClient) Renew(key, token string, leaseSeconds int) error {
	_, err := c.OK("n", key, token+" "+strconv.Itoa(leaseSeconds))
	return err
}

// Release gives a grant up.
func (c *DflockdClient) Release(key, token string) error {
	_, err := c.OK("r", key, token)
	return err
}

// Number sends any request that answers with one integer.
func (c *DflockdClient) Number(command, key, argument string) (int64, error) {
	reply, err := c.OK(command, key, argument)
	if err != nil {
		return 0, err
	}
	return strconv.ParseInt(reply, 10, 64)
}

// Incr adds to a counter and returns its new value.
func (c *DflockdClient) Incr(key string, delta int64) (int64, error) {
	return c.Number("incr", key, strconv.FormatInt(delta, 10))
}

// Counter reads a counter.
func (c *DflockdClient) Counter(key string) (int64, error) { return c.Number("get", key, "") }

// Set stores a value that does not expire.
func (c *DflockdClient) Set(key, value string) error {
	_, err := c.OK("kset", key, value+"\t0")
	return err
}

// Get reads a value. It is "" if there is none, since values are never empty.
func (c *DflockdClient) Get(key string) (string, error) {
	value, err := c.OK("kget", key, "")
	if Refusal(err) == "nil" {
		return "", nil
	}
	return value, err
}

// Swap stores next if the value is old, where "" means none, and reports whether it did.
func (c *DflockdClient) Swap(key, old, next string) (bool, error) {
	_, err := c.OK("kcas", key, old+"\t"+next+"\t0")
	if Refusal(err) == "cas_conflict" {
		return false, nil
	}
	return err == nil, err
}

// List reads a whole list.
func (c *DflockdClient) List(key string) ([]string, error) {
	var items []string
	reply, err := c.OK("lrange", key, "0 -1")
	if err == nil {
		err = json.Unmarshal([]byte(reply), &items)
	}
	return items, err
}
