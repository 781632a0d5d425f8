package listener_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"trivet/transport/listener"
)

// tinyBudget has room for 128 KiB of buffers, and lets one large request run at a time.
const tinyBudget, large = 1 << 20, 6 << 20

func TestSilentAndSlowClientsHoldUpNobody(t *testing.T) {
	dir := t.TempDir()
	l := serve(t, listener.Config{Budget: listener.NewBudget(tinyBudget, dir)}, echo(2*large))
	line := func(letter string) string { return strings.Repeat(letter, large) }
	halfSent, notReading, brisk := dial(t, l.Addr()), dial(t, l.Addr()), dial(t, l.Addr())
	halfSent.send(line("a"))
	notReading.send(line("b") + "\n")
	if _, err := notReading.lines.Peek(1); err != nil {
		t.Fatal(err)
	}
	brisk.send(line("c") + "\nshort\n")
	brisk.expect(line("c"), "short")
	halfSent.send("\n")
	halfSent.expect(line("a"))
	notReading.expect(line("b"))
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

func TestLargeRequestsTakeTurnsAcrossPortsAndSmallOnesPass(t *testing.T) {
	const clients = 3
	cfg := listener.Config{Budget: listener.NewBudget(tinyBudget, t.TempDir())}
	var running atomic.Int32
	begun, proceed := make(chan int32, 2*clients), make(chan struct{})
	handle := func(request []byte) {
		if len(request) >= large {
			begun <- running.Add(1)
			<-proceed
			running.Add(-1)
		}
	}
	lines := serve(t, cfg, func(conn *listener.Conn) {
		line, _ := conn.ReadLine(2 * large)
		handle(line)
		_, _ = io.WriteString(conn, "done\n")
	})
	web := serveHTTP(t, cfg, func(_ http.ResponseWriter, r *http.Request) {
		body, _ := listener.ReadBody(r)
		handle(body)
	})
	defer close(proceed)
	for range clients {
		dial(t, lines.Addr()).send(strings.Repeat("x", large) + "\n")
		dial(t, web.Addr()).send(fmt.Sprintf("POST / HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n%s", large, strings.Repeat("x", large)))
	}
	for range 2 * clients {
		if together := receive(t, begun); together != 1 {
			t.Errorf("%d large requests at once", together)
		}
		medium := dial(t, lines.Addr())
		medium.send(strings.Repeat("x", 500<<10) + "\n")
		medium.expect("done")
		proceed <- struct{}{}
	}
}

func TestALineThatFitsNowhereIsRefusedAndTheNextIsRead(t *testing.T) {
	cfg := listener.Config{Budget: listener.NewBudget(tinyBudget, filepath.Join(t.TempDir(), "missing"))}
	c := dial(t, serve(t, cfg, echo(2*large)).Addr())
	fits := strings.Repeat("y", 60<<10)
	c.send(strings.Repeat("x", large) + "\n" + fits + "\n")
	c.expect(listener.ErrNoRoom.Error(), fits)
}

func TestAClientThatReadsSteadilyOutlastsTheWriteTimeout(t *testing.T) {
	t.Parallel()
	const timeout, size, piece = time.Second, 24 << 20, 128 << 10
	took := make(chan time.Duration, 1)
	c := dial(t, serve(t, listener.Config{WriteTimeout: timeout}, func(conn *listener.Conn) {
		began := time.Now()
		_, _ = conn.Write(make([]byte, size))
		took <- time.Since(began)
	}).Addr())
	_ = c.Conn.(*net.TCPConn).SetReadBuffer(piece)
	pace := time.Tick(timeout / 100)
	for read := 0; read < size; read += piece {
		<-pace
		if _, err := io.CopyN(io.Discard, c, piece); err != nil {
			t.Fatalf("after %d bytes: %v", read, err)
		}
	}
	if d := receive(t, took); d < timeout {
		t.Errorf("the write took only %v, which shows nothing", d)
	}
}
