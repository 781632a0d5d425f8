package listener

import (
	"errors"
	"net"
	"os"
	"time"
)

// progressChecks is how often a blocked write is tried again within its timeout. The kernel wakes
// a writer only when much of its buffer is free, so without trying, slow progress would look like none.
const progressChecks = 4

// duplex leaves out TCPConn's ReadFrom, which would write past timedConn.
type duplex interface {
	net.Conn
	CloseWrite() error
}

// timedConn fails a write once the client has taken none of it for the timeout.
// It lies below TLS, which cannot go on after a deadline.
type timedConn struct {
	duplex
	timeout time.Duration // 0 for no limit
}

func (c timedConn) Write(p []byte) (int, error) {
	if c.timeout <= 0 {
		return c.duplex.Write(p)
	}
	written := 0
	for stalled := 0; ; {
		if err := c.SetWriteDeadline(time.Now().Add(c.timeout / progressChecks)); err != nil {
			return written, err
		}
		n, err := c.duplex.Write(p[written:])
		written += n
		stalled++
		if n > 0 {
			stalled = 0
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) || stalled == progressChecks {
			return written, err
		}
	}
}
