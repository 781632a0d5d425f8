package listener

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"sync"
	"time"
)

// ErrShutdown means that this side ended the connection: a drain, or Abort.
var ErrShutdown = errors.New("connection closed by the server")

// lingerTime bounds how long a closing connection discards input.
const lingerTime = 500 * time.Millisecond

// longAgo is a deadline that interrupts a blocked read.
var longAgo = time.Unix(1, 0)

// Conn is a client's connection. One goroutine reads; any may Write or Abort.
type Conn struct {
	cfg    *Config
	raw    net.Conn
	stream net.Conn // raw with the write timeout, or TLS over that
	input
	secured bool // the handshake has been tried

	resumable  Resumable // raw, if it comes through a proxy
	repeatedAt time.Time // see ReadAt

	turn    turn
	writeMu sync.Mutex // keeps each Write and Stream in one piece

	ctx    context.Context
	cancel context.CancelFunc

	// mu orders changes of the read deadline, so that none undoes an interruption.
	mu           sync.Mutex
	readDeadline time.Time
}

func newConn(raw, stream net.Conn, cfg *Config) *Conn {
	c := &Conn{cfg: cfg, raw: raw, stream: stream, turn: turn{budget: cfg.Budget}}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	return c
}

// Context ends when the server wants the connection gone. A wait for a job or a
// lock should end with it; a command on its way to the log should not.
func (c *Conn) Context() context.Context { return c.ctx }

// RemoteAddr returns the client's address.
func (c *Conn) RemoteAddr() net.Addr { return c.raw.RemoteAddr() }

// Greet completes the TLS handshake, if there is one, by the deadline, and holds
// reads to the same deadline until Greeted is called.
func (c *Conn) Greet(deadline time.Time) error {
	c.greetBy = deadline
	secure, ok := c.stream.(*tls.Conn)
	if !ok {
		return nil
	}
	ctx, cancel := context.WithDeadline(c.ctx, deadline)
	defer cancel()
	return secure.HandshakeContext(ctx)
}

// secure completes a TLS handshake that Greet has not. It counts as a half-sent
// request: left to the first read, it could idle for ever.
func (c *Conn) secure() error {
	secure, ok := c.stream.(*tls.Conn)
	if !ok || c.secured {
		return nil
	}
	c.secured = true
	ctx := c.ctx
	if c.cfg.RequestTimeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.cfg.RequestTimeout)
		defer cancel()
	}
	return secure.HandshakeContext(ctx)
}

// Greeted lifts the deadline of Greet: the connection may now idle for ever.
func (c *Conn) Greeted() { c.greetBy = time.Time{} }

// Reserve waits for the turn to build a reply of about size bytes. The turn lasts until the next Write or read.
func (c *Conn) Reserve(size int) {
	_ = c.turn.take(context.Background(), size) // a drain lets the command in hand finish
}

// Write sends p whole, unless the client takes none of it for the write timeout. A large p may be
// moved to disk while the client reads, which frees its memory if the caller has no further use for it.
func (c *Conn) Write(p []byte) (int, error) {
	size := len(p)
	if size <= largeBuffer {
		c.turn.end()
		c.writeMu.Lock()
		defer c.writeMu.Unlock()
		return c.stream.Write(p)
	}
	reply := spool{budget: c.cfg.Budget}
	defer reply.close()
	if err := reply.adopt(p); err != nil {
		return 0, err
	}
	c.writeMu.Lock()
	defer c.writeMu.Unlock()
	if err := c.turn.send(c.stream, &reply); err != nil {
		return 0, err
	}
	return size, nil
}

// Stream sends a reply of any length as render makes it, with no other Write in between.
// render should stop at the first error of its writer, which Stream then returns.
func (c *Conn) Stream(render func(*bufio.Writer)) error {
	c.turn.end()
	c.writeMu.Lock()
	defer c.writeMu.Unlock()
	out := bufio.NewWriterSize(c.stream, freeBytes)
	render(out)
	return out.Flush()
}

// Abort cuts the connection, and with it any read or write. It never blocks for the client.
func (c *Conn) Abort() {
	c.Drain()
	if c.resumable != nil {
		c.resumable.End(true)
		return
	}
	// Close waits for readers and writers to notice, which the apply loop must not.
	go func() { _ = c.raw.Close() }()
}

// Drain ends the connection's context and its reads. Writes go on.
func (c *Conn) Drain() {
	c.cancel()
	c.setReadDeadline(longAgo)
}

func (c *Conn) setReadDeadline(deadline time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() != nil {
		deadline = longAgo
	}
	c.moveReadDeadline(deadline)
}

// moveReadDeadline needs c.mu.
func (c *Conn) moveReadDeadline(deadline time.Time) {
	if !deadline.Equal(c.readDeadline) {
		c.readDeadline = deadline
		_ = c.raw.SetReadDeadline(deadline) // on a closed socket, the read reports it
	}
}

// finish closes without a reset: closing on unread input would send one, and
// the client could lose the last reply to it.
func (c *Conn) finish() {
	c.turn.end()
	if c.resumable != nil { // its proxy closes the client's socket
		c.resumable.End(c.ctx.Err() != nil)
		c.cancel()
		_ = c.raw.Close()
		return
	}
	c.Drain() // makes a later drain a no-op, which would otherwise cut the linger short
	type halfCloser interface{ CloseWrite() error }
	for _, layer := range []net.Conn{c.stream, c.raw} {
		if half, ok := layer.(halfCloser); ok {
			_ = half.CloseWrite()
		}
	}
	if c.raw.SetReadDeadline(time.Now().Add(lingerTime)) == nil {
		_, _ = io.Copy(io.Discard, c.raw)
	}
	_ = c.raw.Close()
}
