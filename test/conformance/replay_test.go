package conformance

import (
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"trivet/test/harness"
)

// Against an echo server, a script chooses its own replies, and so can show each step both ways.
func TestEachStepCanPassAndFail(t *testing.T) {
	const bulk = `a > $24\r\n{"a":[1,true],"b":"x y"}\r\n;a bulk `
	scripts := map[string]bool{
		`a > x\s\x41\t${y*3}\n;a < x A\tyyy`:               true,
		`a > xy\n;a < x`:                                   false,
		`a > 7 9\n;a < (?P<p>\d) (?P<q>\d);less ${p} ${q}`: true,
		`less 7 7`:               false,
		`less ${NS-1} ${NS+0.5}`: true,
		`a > ${unset}\n`:         false,
		bulk + `{"a":["<:n>","<any>"],"c":"<absent>"};less 0 ${n}`: true,
		bulk + `{"a":[1]}`:                          false,
		bulk + `{"a":[1,1]}`:                        false,
		bulk + `{"b":"<absent>"}`:                   false,
		bulk + `{"c":"<any>"}`:                      false,
		`a > $3\r\n{}\r\n;a bulk {}`:                false,
		`a poll x\n => x`:                           true,
		`a poll x\n => y`:                           false,
		`a > x\ny\nz\n;a until z;a saw x;a never z`: true,
		`a > x\nz\n;a until z;a never x`:            false,
		`a > x\nz\n;a until z;a saw y`:              false,
		`a quiet 0.01;a > ${ID}\n;a < t\w+;a shutdown;a closed;sleep 0`: true,
		`a > x;a quiet 5`:           false,
		`a shutdown;a quiet 5`:      false,
		`a > x;a shutdown;a closed`: false,
		`a closed`:                  false,
		`a frobnicate`:              false,
	}
	addr := echoServer(t)
	for script, passes := range scripts {
		cases, err := Load(harness.WriteFile(t, "script.txt", "== case\n"+strings.ReplaceAll(script, ";", "\n")))
		if err != nil {
			t.Fatal(err)
		}
		limit := replyTimeout
		if !passes {
			limit = 200 * time.Millisecond
		}
		if err := cases[0].Replay([]string{addr}, limit); (err == nil) != passes {
			t.Errorf("%s: should pass: %v, but the result is %v", script, passes, err)
		}
	}
}

func echoServer(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				_, _ = io.Copy(conn, conn)
			}()
		}
	}()
	return listener.Addr().String()
}
