package bench

import (
	"bufio"
	"errors"
	"io"
	"net"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"
)

// script is a server whose replies are set by the request's first word.
// In a reply, ID stands for the jid of the latest PUSH, and FIRST for that of the first.
type script map[string]string

var pushedJID = regexp.MustCompile(`^PUSH \{"jid":"(\w+)"`)

func (s script) serve(t *testing.T, requestLines int) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var running sync.WaitGroup
	t.Cleanup(func() {
		listener.Close()
		running.Wait()
	})
	running.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			running.Go(func() { s.talk(conn, requestLines) })
		}
	})
	return listener.Addr().String()
}

func (s script) talk(conn net.Conn, requestLines int) {
	defer conn.Close()
	_, _ = io.WriteString(conn, s["greeting"])
	var jids []string
	for lines, n := bufio.NewScanner(conn), 0; lines.Scan(); n++ {
		if n%requestLines > 0 {
			continue
		}
		verb, _, _ := strings.Cut(lines.Text(), " ")
		if match := pushedJID.FindStringSubmatch(lines.Text()); match != nil {
			jids = append(jids, match[1])
		}
		reply := strings.ReplaceAll(s[verb], "NTH", string(rune('a'+n/requestLines%26)))
		if reply == "close" {
			return
		}
		if len(jids) > 0 {
			reply = strings.NewReplacer("ID", jids[len(jids)-1], "FIRST", jids[0]).Replace(reply)
		}
		_, _ = io.WriteString(conn, reply)
	}
}

func (s script) with(verb, reply string) script {
	changed := script{verb: reply}
	for name, text := range s {
		if name != verb {
			changed[name] = text
		}
	}
	return changed
}

var (
	goodFaktory = script{
		"greeting": "+HI {\"v\":2}\r\n", "HELLO": "+OK\r\n", "PUSH": "+OK\r\n", "ACK": "+OK\r\n", "QUEUE": "+OK\r\n",
		"FETCH": "$88\r\n" + `{"jid":"ID","queue":"bench-q","args":["ID"]}` + "\r\n",
		"INFO":  "$36\r\n" + `{"faktory":{"queues":{"bench-q":3}}}` + "\r\n",
	}
	fetch = func(old, changed string) script {
		return goodFaktory.with("FETCH", strings.ReplaceAll(goodFaktory["FETCH"], old, changed))
	}
)

func runAgainst(t *testing.T, workload Workload, s script, timeout time.Duration) error {
	requestLines := 1
	if workloads[workload].port == "6388" {
		requestLines = 3
	}
	cfg := Config{Workload: workload, Addrs: []string{s.serve(t, requestLines)}, Connections: 1, Count: 3, Name: "q", Timeout: timeout}
	_, err := Run(t.Context(), cfg)
	return err
}

func TestWrongRepliesEndTheRun(t *testing.T) {
	for _, workload := range []Workload{Jobs, Push} {
		if err := runAgainst(t, workload, goodFaktory, time.Minute); err != nil {
			t.Fatalf("the script that the cases spoil is wrong already: %v", err)
		}
	}
	for _, c := range []struct {
		workload Workload
		server   script
		want     string
	}{
		{Jobs, goodFaktory.with("greeting", "HTTP/1.1 400\r\n"), "Faktory's greeting"},
		{Jobs, goodFaktory.with("greeting", strings.Repeat("x", 5000)), "a shorter line"},
		{Jobs, goodFaktory.with("PUSH", "-ERR full\r\n"), "-ERR full"},
		{Jobs, goodFaktory.with("ACK", "-ERR no\r\n"), "-ERR no"},
		{Jobs, goodFaktory.with("FETCH", "$-1\r\n"), "a bulk string"},
		{Jobs, fetch("$88", "$87"), "as many bytes"},
		{Jobs, fetch("bench-q", "bench-x"), "as it was pushed"},
		{Jobs, fetch(`["ID"]`, `["FIRST"]`), "as it was pushed"},
		{Jobs, fetch("ID", "FIRST"), "each once"},
		{Jobs, goodFaktory.with("QUEUE", "-ERR no\r\n"), "cannot remove"},
		{Push, goodFaktory.with("INFO", strings.Replace(goodFaktory["INFO"], ":3", ":2", 1)), "holds 2"},
		{Locks, script{"l": "timeout\n"}, "a grant"},
		{Locks, script{"l": "ok NTH 33\n"}, "a grant for 60"},
		{Locks, script{"l": "ok NTH 60\n", "r": "error\n"}, `got "error"`},
		{Locks, script{"l": "ok same 60\n", "r": "ok\n"}, "a new token"},
		{Contended, script{"l": "acquired NTH 60 7\n", "r": "ok\n"}, "a fence above"},
		{Contended, script{"l": "ok NTH 60\n", "r": "ok\n"}, "expected timeout"},
		{KV, script{"kset": "ok\n", "kget": "ok stale\n", "kdel": "ok\n"}, "ok stale"},
		{KV, script{"kset": "error\n", "kdel": "error\n"}, "bench-q may remain"},
		{Schedules, script{"s": "s OK\n", "g": "g OK planned 1\n", "r": "r OK\n"}, "planned 1"},
	} {
		if err := runAgainst(t, c.workload, c.server, time.Minute); !errors.Is(err, ErrWrongReply) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.workload, err, c.want)
		}
	}
}

func TestSilenceAndClosesEndTheRun(t *testing.T) {
	if err := runAgainst(t, Locks, script{}, 50*time.Millisecond); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("got %v", err)
	}
	if err := runAgainst(t, Jobs, goodFaktory.with("FETCH", "close"), time.Minute); !errors.Is(err, io.EOF) {
		t.Errorf("got %v", err)
	}
}

func TestPercentiles(t *testing.T) {
	var odd, even histogram
	for i := range 50_000 {
		odd.add(time.Duration(2*i+1) * 10 * time.Microsecond)
		even.add(time.Duration(2*i+2) * 10 * time.Microsecond)
	}
	odd.merge(&even)
	for _, fraction := range []float64{0.001, 0.01, 0.5, 0.9, 0.999, 1} {
		if got, want := odd.quantile(fraction), time.Duration(fraction*float64(time.Second)); got < want || got > want+want/60 {
			t.Errorf("%v: got %v, want %v", fraction, got, want)
		}
	}
	odd.add(100 * time.Hour)
	if odd.quantile(1) != 100*time.Hour {
		t.Errorf("the longest is %v", odd.quantile(1))
	}
}
