package listener_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"trivet/test/harness"
	"trivet/transport/listener"
)

// brief is a time limit that a test waits out.
const brief = 50 * time.Millisecond

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type handlerFunc func(*listener.Conn)

func (f handlerFunc) Handle(conn *listener.Conn) { f(conn) }

func onLoopback(cfg listener.Config) listener.Config {
	cfg.Name, cfg.Addr, cfg.Logger = "test", "127.0.0.1:0", slog.New(slog.DiscardHandler)
	return cfg
}

func cut() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

func serve(t *testing.T, cfg listener.Config, handle handlerFunc) *listener.Listener {
	t.Helper()
	l, err := listener.Listen(onLoopback(cfg))
	if err != nil {
		t.Fatal(err)
	}
	go l.Serve(handle)
	t.Cleanup(func() { l.Drain(cut()) })
	return l
}

// echo answers each line with itself, and each error with its text.
func echo(limit int) handlerFunc {
	return func(conn *listener.Conn) {
		for {
			line, err := conn.ReadLine(limit)
			if err != nil {
				line = []byte(err.Error())
			}
			_, _ = io.WriteString(conn, string(line)+"\n")
			if err != nil && (!errors.Is(err, listener.ErrTooLong) && !errors.Is(err, listener.ErrNoRoom) || conn.SkipLine() != nil) {
				return
			}
		}
	}
}

type client struct {
	net.Conn
	t     *testing.T
	lines *bufio.Reader
}

func dial(t *testing.T, addr net.Addr) *client {
	t.Helper()
	conn, err := net.Dial("tcp", addr.String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(harness.Timeout))
	return &client{conn, t, bufio.NewReader(conn)}
}

func (c *client) send(text string) {
	c.t.Helper()
	if _, err := io.WriteString(c, text); err != nil {
		c.t.Fatal(err)
	}
}

func (c *client) expect(lines ...string) {
	c.t.Helper()
	for _, want := range lines {
		if got, err := c.lines.ReadString('\n'); got != want+"\n" {
			c.t.Fatalf("got %.40q (%v), want %.40q", got, err, want)
		}
	}
}

func (c *client) expectClose() {
	c.t.Helper()
	if rest, err := io.ReadAll(c.lines); len(rest) > 0 || err != nil {
		c.t.Fatalf("got %q (%v), want a clean close", rest, err)
	}
}

func receive[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(harness.Timeout):
		t.Fatal("nothing came")
	}
	return value
}

func TestPortInUseIsNamed(t *testing.T) {
	taken := serve(t, listener.Config{}, echo(8)).Addr().String()
	_, err := listener.Listen(listener.Config{Name: "second", Addr: taken})
	if err == nil || !strings.Contains(err.Error(), "second port") || !strings.Contains(err.Error(), taken) {
		t.Fatalf("got %v", err)
	}
}

func TestCapClosesOneTooManyAndFreesItsPlace(t *testing.T) {
	l := serve(t, listener.Config{MaxConns: 1}, echo(8))
	first := dial(t, l.Addr())
	first.send("a\n")
	first.expect("a")
	dial(t, l.Addr()).expectClose()
	_ = first.Close()
	harness.Eventually(t, "a free place", func() error {
		next := dial(t, l.Addr())
		next.send("b\n")
		_, err := next.lines.ReadString('\n')
		return err
	})
}

func TestDrainFinishesTheCommandAndStartsNoOther(t *testing.T) {
	begun := make(chan struct{})
	l := serve(t, listener.Config{}, func(conn *listener.Conn) {
		if _, err := conn.ReadLine(8); err == nil {
			close(begun)
			<-conn.Context().Done()
			_, _ = io.WriteString(conn, "done\n")
		}
		echo(8)(conn)
	})
	idle, busy := dial(t, l.Addr()), dial(t, l.Addr())
	busy.send("slow\nnext\n")
	receive(t, begun)
	l.Drain(t.Context())
	busy.expect("done", listener.ErrShutdown.Error())
	busy.expectClose()
	idle.expect(listener.ErrShutdown.Error())
	if _, err := net.Dial("tcp", l.Addr().String()); err == nil {
		t.Error("the port is still open")
	}
}

// flood writes until that fails, which it does only if the server gives up on the client.
func flood(w io.Writer, begun chan<- struct{}, failed chan<- error) {
	close(begun)
	for chunk := make([]byte, 1<<20); ; {
		if _, err := w.Write(chunk); err != nil {
			failed <- err
			return
		}
	}
}

func TestClientThatDoesNotReadIsDropped(t *testing.T) {
	for name, c := range map[string]struct {
		timeout time.Duration
		drain   bool
	}{"by the write timeout": {timeout: brief}, "by the drain's deadline": {drain: true}} {
		t.Run(name, func(t *testing.T) {
			begun, failed := make(chan struct{}), make(chan error, 1)
			l := serve(t, listener.Config{WriteTimeout: c.timeout}, func(conn *listener.Conn) { flood(conn, begun, failed) })
			dial(t, l.Addr())
			receive(t, begun)
			if c.drain {
				l.Drain(cut())
			}
			if timedOut := errors.Is(receive(t, failed), os.ErrDeadlineExceeded); timedOut == c.drain {
				t.Errorf("timed out: %v", timedOut)
			}
		})
	}
}

func TestLastReplySurvivesUnreadInput(t *testing.T) {
	l := serve(t, listener.Config{}, func(conn *listener.Conn) {
		_, _ = conn.ReadLine(8)
		_, _ = io.WriteString(conn, "refused\n")
	})
	c := dial(t, l.Addr())
	c.send(strings.Repeat("x", 256<<10))
	c.expect("refused")
	c.expectClose()
}

func TestTLS(t *testing.T) {
	cert := harness.SelfSigned(t, "127.0.0.1")
	pair, err := tls.LoadX509KeyPair(cert.CertFile, cert.KeyFile)
	if err != nil {
		t.Fatal(err)
	}
	cfg := listener.Config{TLS: &tls.Config{Certificates: []tls.Certificate{pair}}, RequestTimeout: time.Second}
	l := serve(t, cfg, echo(8))
	conn, err := tls.Dial("tcp", l.Addr().String(), cert.Client)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	secure := &client{conn, t, bufio.NewReader(conn)}
	secure.send("a\n")
	secure.expect("a")

	// A handshake is a half-sent request, even for a handler that never calls Greet.
	stalled := dial(t, l.Addr())
	stalled.send("\x16\x03")
	stalled.expectClose()

	secure.send("b\n")
	secure.expect("b")
}
