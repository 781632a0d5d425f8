package bench

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"time"
)

// maxLineBytes is far above any line that a workload asks for.
const maxLineBytes = 4096

// link is a connection that carries one request at a time.
type link struct {
	addr    string
	tls     *tls.Config
	timeout time.Duration

	conn    net.Conn
	in      *bufio.Reader
	request []byte    // the latest, whose memory the next one reuses
	renewAt time.Time // of the deadline
}

func (l *link) dial(ctx context.Context) error {
	conn, err := (&net.Dialer{Timeout: l.timeout}).DialContext(ctx, "tcp", l.addr)
	if err != nil {
		return err
	}
	l.conn, l.renewAt = conn, time.Time{}
	l.allow(time.Now())
	socket := &turnConn{Conn: conn}
	socket.step = socket.writeOrRead
	socket.raw, err = conn.(*net.TCPConn).SyscallConn()
	if err != nil {
		return err
	}
	l.conn = socket
	if l.tls != nil {
		config := l.tls.Clone()
		config.ServerName, _, _ = net.SplitHostPort(l.addr)
		secure := tls.Client(socket, config)
		if err := secure.HandshakeContext(ctx); err != nil {
			return fmt.Errorf("TLS: %w", err)
		}
		// Send the handshake's last message now. It is held back until a read, and the server may have nothing to say.
		if err := socket.flush(); err != nil {
			return err
		}
		l.conn = secure
	}
	l.in = bufio.NewReaderSize(l.conn, maxLineBytes)
	return nil
}

func (l *link) close() {
	if l != nil && l.conn != nil {
		_ = l.conn.Close()
	}
}

// allow makes sure that a request which starts at now has the whole timeout. It sets
// the deadline further ahead than that, so that it seldom has to set it again.
func (l *link) allow(now time.Time) {
	if now.After(l.renewAt) {
		l.renewAt = now.Add(l.timeout / 8)
		_ = l.conn.SetDeadline(l.renewAt.Add(l.timeout)) // a closed connection fails its next read
	}
}

// begin starts a request, reusing the last one's buffer.
func (l *link) begin(text string) []byte { return append(l.request[:0], text...) }

// ask sends a request and returns the reply's first line, which is good until the next read.
func (l *link) ask(request []byte) ([]byte, error) {
	l.request = request
	if _, err := l.conn.Write(request); err != nil {
		return nil, err
	}
	return l.line()
}

func (l *link) line() ([]byte, error) {
	line, err := l.in.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return nil, l.wrong(line, "a shorter line")
	}
	return bytes.TrimRight(line, "\r\n"), err
}

// expect sends a request that has one right reply.
func (l *link) expect(request []byte, want string) error {
	reply, err := l.ask(request)
	if err == nil && string(reply) != want {
		return l.wrong(reply, want)
	}
	return err
}

// logIn is expect for a request that must not be quoted, since it holds a secret.
func (l *link) logIn(request, want string) error {
	reply, err := l.ask([]byte(request))
	l.request = nil
	if err == nil && string(reply) != want {
		return fmt.Errorf("%w: the login was answered with %.200q", ErrWrongReply, reply)
	}
	return err
}

func (l *link) wrong(reply []byte, want string) error {
	if len(l.request) == 0 {
		return fmt.Errorf("%w: got %.200q, expected %s", ErrWrongReply, reply, want)
	}
	return fmt.Errorf("%w to %.200q: got %.200q, expected %s", ErrWrongReply, l.request, reply, want)
}

// blame names the server in an error.
func (l *link) blame(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Errorf("%s: no reply in %v: %w", l.addr, l.timeout, os.ErrDeadlineExceeded)
	case errors.Is(err, io.EOF):
		return fmt.Errorf("%s closed the connection: %w", l.addr, err)
	default:
		return fmt.Errorf("%s: %w", l.addr, err)
	}
}

// turnConn holds back what is written until the next Read, which sends it and
// then waits for the socket before reading. A plain Read would first try a
// system call that cannot succeed, since the reply is not there yet.
type turnConn struct {
	net.Conn
	raw  syscall.RawConn
	step func(fd uintptr) bool // writeOrRead, bound once

	unsent []byte
	into   []byte
	got    int
	err    error
}

func (c *turnConn) Write(p []byte) (int, error) {
	c.unsent = append(c.unsent, p...)
	return len(p), nil
}

func (c *turnConn) flush() error {
	_, err := c.Conn.Write(c.unsent)
	c.unsent = c.unsent[:0]
	return err
}

func (c *turnConn) Read(p []byte) (int, error) {
	c.into = p
	switch err := c.raw.Read(c.step); {
	case err != nil:
		return 0, err
	case len(c.unsent) > 0: // the socket did not take it all
		if err := c.flush(); err != nil {
			return 0, err
		}
		return c.Conn.Read(p)
	case c.err != nil:
		return 0, c.err
	case c.got == 0:
		return 0, io.EOF
	default:
		return c.got, nil
	}
}

// writeOrRead returns false to be called again once the socket is readable. The
// poller is armed before the first call, so it cannot miss the reply to the write.
func (c *turnConn) writeOrRead(fd uintptr) (done bool) {
	if len(c.unsent) > 0 {
		sent, _ := syscall.Write(int(fd), c.unsent) // flush meets any error again
		c.unsent = c.unsent[:copy(c.unsent, c.unsent[max(sent, 0):])]
		return len(c.unsent) > 0
	}
	for c.err = syscall.EINTR; errors.Is(c.err, syscall.EINTR); {
		c.got, c.err = syscall.Read(int(fd), c.into)
	}
	return !errors.Is(c.err, syscall.EAGAIN)
}
