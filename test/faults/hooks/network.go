package hooks

import (
	"bytes"
	"net"
	"sync"
	"time"
)

// maxDelayedWrites may wait on one connection. Past that its writer waits, as on a full socket.
const maxDelayedWrites = 256

// Delayed wraps the result of Accept or Dial, so that what the node sends arrives NetworkDelay late.
func Delayed(conn net.Conn, err error) (net.Conn, error) {
	if err != nil {
		return nil, err
	}
	return &delayedConn{Conn: conn}, nil
}

// A delayedConn accepts more writes while earlier ones wait, so it adds latency and takes no bandwidth.
type delayedConn struct {
	net.Conn

	mu      sync.Mutex
	waiting int           // writes that have yet to reach the socket
	last    chan struct{} // closed once the latest of them has
	lastDue time.Time
}

func (c *delayedConn) Write(data []byte) (int, error) {
	delay := current.Load().NetworkDelay
	c.mu.Lock()
	if delay == 0 && c.waiting == 0 {
		c.mu.Unlock()
		return c.Conn.Write(data)
	}
	reportDelay.once(ReportDelay, delay)
	previous, sent, due := c.last, make(chan struct{}), time.Now().Add(delay)
	c.last, c.lastDue = sent, due
	c.waiting++
	full := c.waiting >= maxDelayedWrites
	c.mu.Unlock()

	go c.send(bytes.Clone(data), due, previous, sent)
	if full {
		<-sent
	}
	return len(data), nil
}

func (c *delayedConn) send(data []byte, due time.Time, previous <-chan struct{}, sent chan<- struct{}) {
	defer close(sent)
	time.Sleep(time.Until(due))
	if previous != nil {
		<-previous
	}
	if _, err := c.Conn.Write(data); err != nil {
		_ = c.Conn.Close() // the reader then reports it
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waiting--
}

// Close lets the waiting writes go first, unless the socket does not take them.
func (c *delayedConn) Close() error {
	const grace = 50 * time.Millisecond
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.waiting == 0 {
		return c.Conn.Close()
	}
	time.AfterFunc(time.Until(c.lastDue)+grace, func() { _ = c.Conn.Close() })
	return nil
}
