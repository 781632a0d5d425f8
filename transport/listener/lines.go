package listener

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"time"
)

var (
	// ErrTooLong means that a line passed its limit. SkipLine drops the rest of it.
	ErrTooLong = errors.New("line too long")
	// ErrStalled means that a greeting or a half-sent request ran out of time.
	ErrStalled = errors.New("request timed out")
)

const (
	smallBuffer = 1 << 10
	// largeBuffer is the most that a connection keeps between requests, or reads ahead.
	largeBuffer = 64 << 10
)

// input is the reading side of a connection.
type input struct {
	buf      []byte
	start    int    // of the unread part of buf
	received uint64 // the position at the end of buf
	readErr  error  // the end of the stream, reported once buf is used up
	greetBy  time.Time
	finishBy time.Time // for the request being read, set when it first has to wait
}

// ReadLine begins a request. It returns the next line without its LF, which must
// come within limit bytes, and may wait any time for the first of them. The line
// is valid until the next read or WatchHangup. A long one waits for its turn in
// the [Budget], which lasts until then or until the next Write. After
// ErrTooLong or ErrNoRoom, SkipLine drops the rest of the line.
func (c *Conn) ReadLine(limit int) ([]byte, error) {
	if c.ctx.Err() != nil {
		return nil, ErrShutdown
	}
	c.turn.end()
	c.finishBy = time.Time{}
	return c.line(limit, false)
}

// ReadMore returns a further line of the request that ReadLine began.
func (c *Conn) ReadMore(limit int) ([]byte, error) { return c.line(limit, true) }

// SkipLine discards input up to and including the next LF, without holding it.
func (c *Conn) SkipLine() error {
	for {
		if end := bytes.IndexByte(c.unread(), '\n'); end >= 0 {
			c.consume(end + 1)
			return nil
		}
		c.start = len(c.buf)
		if err := c.await(true); err != nil {
			return err
		}
	}
}

// HasLine reports whether a whole line has already arrived, so that ReadLine will not wait.
func (c *Conn) HasLine() bool { return bytes.IndexByte(c.unread(), '\n') >= 0 }

func (c *Conn) unread() []byte { return c.buf[c.start:] }

func (c *Conn) line(limit int, begun bool) ([]byte, error) {
	for searched := 0; ; {
		unread := c.unread()
		window := unread[:min(len(unread), limit)]
		if end := bytes.IndexByte(window[searched:], '\n'); end >= 0 {
			c.consume(searched + end + 1)
			return unread[:searched+end], nil
		}
		searched = len(window)
		if searched == limit {
			return nil, ErrTooLong
		}
		if searched >= freeBytes {
			return c.longLine(limit)
		}
		if err := c.await(begun || searched > 0); err != nil {
			return nil, err
		}
	}
}

// longLine gathers a line outside the connection's own buffer.
func (c *Conn) longLine(limit int) ([]byte, error) {
	line := spool{budget: c.cfg.Budget}
	defer line.close()
	for {
		unread := c.unread()
		part, _, ended := bytes.Cut(unread[:min(len(unread), limit-line.size)], []byte("\n"))
		if !ended && line.size+len(part) == limit {
			return nil, ErrTooLong
		}
		if _, err := line.Write(part); err != nil {
			return nil, err
		}
		if ended {
			c.consume(len(part) + 1)
			whole, err := c.turn.load(c.ctx, &line)
			if err != nil && c.ctx.Err() != nil {
				err = ErrShutdown
			}
			return whole, err
		}
		c.buf, c.start = c.buf[:0], 0 // emptied, so that it does not grow
		if err := c.await(true); err != nil {
			return nil, err
		}
	}
}

// await reads more input, under the time limit that applies.
func (c *Conn) await(midRequest bool) error {
	deadline := c.greetBy
	if deadline.IsZero() && midRequest && c.cfg.RequestTimeout > 0 {
		if c.finishBy.IsZero() {
			c.finishBy = time.Now().Add(c.cfg.RequestTimeout)
		}
		deadline = c.finishBy
	}
	c.setReadDeadline(deadline)
	switch err := c.fill(); {
	case err != nil && c.ctx.Err() != nil:
		return ErrShutdown
	case errors.Is(err, os.ErrDeadlineExceeded):
		return ErrStalled
	default:
		return err
	}
}

func (c *Conn) fill() error {
	if c.readErr != nil {
		return c.readErr
	}
	c.readErr = c.secure()
	if c.readErr != nil {
		return c.readErr
	}
	c.makeRoom()
	n, err := c.stream.Read(c.buf[len(c.buf):cap(c.buf)])
	c.buf, c.received = c.buf[:len(c.buf)+n], c.received+uint64(n)
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		c.readErr = err
	}
	if n > 0 {
		return nil
	}
	return err
}

// makeRoom moves unread input to the front. The buffer grows when a line needs
// it or the last read filled it.
func (c *Conn) makeRoom() {
	wasFull, unread := len(c.buf) == cap(c.buf), c.unread()
	if c.start > 0 {
		c.buf = c.buf[:copy(c.buf, unread)]
	}
	c.start = 0
	if len(c.buf) == cap(c.buf) || wasFull && cap(c.buf) < largeBuffer {
		c.buf = slices.Grow(c.buf, max(smallBuffer, 2*cap(c.buf))-len(c.buf))
	}
}

// HasHungUp reports whether the client has closed or half-closed by now. It may
// take 10 ms, even during a drain, and must not be called while WatchHangup is at work.
func (c *Conn) HasHungUp() bool {
	c.mu.Lock()
	c.moveReadDeadline(time.Now().Add(10 * time.Millisecond))
	c.mu.Unlock()
	for len(c.unread()) < largeBuffer {
		if c.fill() != nil {
			break
		}
	}
	return c.readErr != nil
}

// WatchHangup reads ahead while the handler waits for something else. The
// channel closes if the client closes or half-closes. The handler must call stop
// before it reads again. Past 64 KiB of pipelined input a hang-up goes unseen.
func (c *Conn) WatchHangup() (hungUp <-chan struct{}, stop func()) {
	c.turn.end()
	gone, stopped := make(chan struct{}), make(chan struct{})
	c.setReadDeadline(time.Time{})
	go func() {
		defer close(stopped)
		for len(c.unread()) < largeBuffer {
			if err := c.fill(); err != nil {
				if c.readErr != nil && c.ctx.Err() == nil {
					close(gone)
				}
				return
			}
		}
	}()
	return gone, func() {
		c.setReadDeadline(longAgo)
		<-stopped
	}
}
