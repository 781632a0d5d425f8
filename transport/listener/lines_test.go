package listener_test

import (
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"trivet/transport/listener"
)

func TestLinesArriveWholeHoweverTheyAreCut(t *testing.T) {
	const limit = 200_000
	l := serve(t, listener.Config{}, echo(limit))
	c := dial(t, l.Addr())
	lengths := rapid.SampledFrom([]int{0, 1, 7, 1023, 1024, 1025, 65_536, 140_000, limit - 1, limit, 2 * limit})
	rapid.Check(t, func(r *rapid.T) {
		var stream strings.Builder
		var want []string
		for i, length := range rapid.SliceOfN(lengths, 1, 4).Draw(r, "lengths") {
			line := strings.Repeat(string(rune('a'+i)), length)
			stream.WriteString(line + "\n")
			if length >= limit {
				line = listener.ErrTooLong.Error()
			}
			want = append(want, line)
		}
		piece := rapid.IntRange(500, 100_000).Draw(r, "piece")
		sent := make(chan struct{})
		go func() {
			defer close(sent)
			for rest := stream.String(); rest != ""; rest = rest[min(piece, len(rest)):] {
				_, _ = io.WriteString(c, rest[:min(piece, len(rest))]) // a failure shows as a missing reply
			}
		}()
		_ = c.SetDeadline(time.Now().Add(time.Minute))
		c.expect(want...)
		<-sent
	})
}

func TestOnlyHalfSentRequestsTimeOut(t *testing.T) {
	l := serve(t, listener.Config{RequestTimeout: brief}, echo(1<<20))
	idle, dripping := dial(t, l.Addr()), dial(t, l.Addr())
	idle.send("a\n")
	idle.expect("a")
	go func() {
		for range time.Tick(brief / 10) {
			if _, err := io.WriteString(dripping, "x"); err != nil {
				return
			}
		}
	}()
	dripping.expect(listener.ErrStalled.Error())
	idle.send("b\n")
	idle.expect("b")
}

func TestLaterLinesOfARequestTimeOut(t *testing.T) {
	c := dial(t, serve(t, listener.Config{RequestTimeout: brief}, func(conn *listener.Conn) {
		_, _ = conn.ReadLine(8)
		_, err := conn.ReadMore(8)
		_, _ = io.WriteString(conn, err.Error()+"\n")
	}).Addr())
	c.send("first\n")
	c.expect(listener.ErrStalled.Error())
}

func TestGreetingHasADeadlineUntilGreeted(t *testing.T) {
	greet := func(lift bool) *client {
		return dial(t, serve(t, listener.Config{}, func(conn *listener.Conn) {
			_ = conn.Greet(time.Now().Add(brief))
			if lift {
				conn.Greeted()
			}
			_, _ = io.WriteString(conn, "hi\n")
			echo(8)(conn)
		}).Addr())
	}
	greeted := greet(true)
	greeted.expect("hi")
	greet(false).expect("hi", listener.ErrStalled.Error())
	greeted.send("a\n")
	greeted.expect("a")
}

func TestWatchHangupKeepsPipelinedInput(t *testing.T) {
	c := dial(t, serve(t, listener.Config{}, func(conn *listener.Conn) {
		_, stop := conn.WatchHangup()
		stop() // an interrupted watch must not break the next
		hungUp, stop := conn.WatchHangup()
		select {
		case <-hungUp:
		case <-conn.Context().Done():
		}
		stop()
		echo(8)(conn)
	}).Addr())
	c.send("a\nb\nhalf")
	if err := c.Conn.(*net.TCPConn).CloseWrite(); err != nil {
		t.Fatal(err)
	}
	c.expect("a", "b", io.EOF.Error())
}

func TestIsHTTP(t *testing.T) {
	for line, want := range map[string]bool{
		"POST / HTTP/1.1\r":                true,
		"OPTIONS /a?b=c HTTP/1.0":          true,
		"PRI * HTTP/2.0\r":                 true,
		"host: 127.0.0.1:5678\r":           true,
		"":                                 false,
		"HTTP/1.1":                         false,
		"r1 GET job":                       false,
		"r1 RULE SET r p shell HTTP/1.1":   false,
		`PUSH {"args":["GET / HTTP/1.1"]}`: false,
	} {
		if got := listener.IsHTTP([]byte(line)); got != want {
			t.Errorf("%q: got %v, want %v", line, got, want)
		}
	}
}
