// Package wire has small clients for trivet's three protocols, written from the protocols'
// descriptions and sharing no code with the servers.
//
// A client is one connection, for one goroutine at a time; Close may come from any. It never
// reconnects or retries. An error reply is a *ReplyError and leaves the connection usable; after
// any other error the request's outcome is unknown and the connection is spent.
package wire

import (
	"bufio"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"
)

const (
	defaultTimeout = 30 * time.Second
	dialTimeout    = 5 * time.Second
)

// A ReplyError is a reply other than the request's success, as the server wrote it.
type ReplyError struct{ Reply string }

func (e *ReplyError) Error() string { return "the server replied " + e.Reply }

// Refusal returns the server's reply if err is a *ReplyError, and otherwise "".
func Refusal(err error) string {
	if reply, ok := errors.AsType[*ReplyError](err); ok {
		return reply.Reply
	}
	return ""
}

// An Option changes how a client connects.
type Option func(*settings)

type settings struct {
	tls      *tls.Config
	secret   string
	workerID string
	timeout  time.Duration
}

// TLS connects with TLS.
func TLS(config *tls.Config) Option { return func(s *settings) { s.tls = config } }

// Secret authenticates in the protocol's own way.
func Secret(secret string) Option { return func(s *settings) { s.secret = secret } }

// Worker makes a Faktory client a consumer with this worker id.
func Worker(id string) Option { return func(s *settings) { s.workerID = id } }

// Timeout bounds each read and write. The default is 30 s.
func Timeout(limit time.Duration) Option { return func(s *settings) { s.timeout = limit } }

// A Conn is a line-oriented connection. The clients embed it, for requests that they do not cover.
type Conn struct {
	Socket net.Conn

	reader *bufio.Reader
	settings
}

// Dial opens a connection and says nothing on it.
func Dial(addr string, options ...Option) (*Conn, error) {
	c := &Conn{settings: settings{timeout: defaultTimeout}}
	for _, option := range options {
		option(&c.settings)
	}
	dialer := &net.Dialer{Timeout: min(c.timeout, dialTimeout)}
	var err error
	if c.tls != nil {
		c.Socket, err = tls.DialWithDialer(dialer, "tcp", addr, c.tls)
	} else {
		c.Socket, err = dialer.Dial("tcp", addr)
	}
	if err != nil {
		return nil, err
	}
	c.reader = bufio.NewReader(c.Socket)
	return c, nil
}

// Raw opens a connection that closes with the test.
func Raw(t testing.TB, addr string, options ...Option) *Conn {
	t.Helper()
	return open(t, Dial, addr, options)
}

// Send writes text as it is.
func (c *Conn) Send(text string) error {
	if err := c.Socket.SetWriteDeadline(time.Now().Add(c.timeout)); err != nil {
		return err
	}
	_, err := io.WriteString(c.Socket, text)
	return err
}

// ReadLine returns the next line without its ending.
func (c *Conn) ReadLine() (string, error) {
	if err := c.Socket.SetReadDeadline(time.Now().Add(c.timeout)); err != nil {
		return "", err
	}
	line, err := c.reader.ReadString('\n')
	return strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r"), err
}

// Await waits for input and returns what has arrived, without consuming it. It returns
// os.ErrDeadlineExceeded if nothing came within limit, and the connection stays usable.
func (c *Conn) Await(limit time.Duration) (string, error) {
	if err := c.Socket.SetReadDeadline(time.Now().Add(limit)); err != nil {
		return "", err
	}
	if _, err := c.reader.Peek(1); err != nil {
		return "", err
	}
	waiting, err := c.reader.Peek(c.reader.Buffered())
	return string(waiting), err
}

// Close closes the connection.
func (c *Conn) Close() { _ = c.Socket.Close() }

func open[C interface{ Close() }](t testing.TB, dial func(string, ...Option) (C, error), addr string, options []Option) C {
	t.Helper()
	client, err := dial(addr, options...)
	if err != nil {
		t.Fatalf("connect to %s: %v", addr, err)
	}
	t.Cleanup(client.Close)
	return client
}
