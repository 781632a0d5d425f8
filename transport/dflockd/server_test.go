package dflockd_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"trivet/cluster"
	"trivet/cluster/clustertest"
	"trivet/fsm"
	"trivet/fsm/locks"
	"trivet/fsm/values"
	"trivet/test/harness"
	"trivet/test/wire"
	"trivet/transport/dflockd"
	"trivet/transport/listener"
	"trivet/transport/passwords"
)

const grant = `(ok|acquired) [0-9a-f]{32} \d+ \d+`

type fixture struct {
	*testing.T
	node *cluster.Node
	port *listener.Listener
}

// serve starts a port on a real one-node cluster.
func serve(t *testing.T, configure func(*dflockd.Config, *listener.Config)) fixture {
	return serveIn(t, dflockd.Spec, configure)
}

func serveIn(t *testing.T, dialect dflockd.Dialect, configure func(*dflockd.Config, *listener.Config)) fixture {
	t.Parallel()
	logger := slog.New(slog.DiscardHandler)
	cfg := dflockd.Config{GreetTimeout: harness.Timeout, DefaultLease: time.Hour, Locks: locks.Policy{Linger: time.Hour}, Logger: logger}
	portCfg := listener.Config{Name: "dflockd", Addr: "127.0.0.1:0", Logger: logger}
	if configure != nil {
		configure(&cfg, &portCfg)
	}
	node := clustertest.Start(t)
	port, err := listener.Listen(portCfg)
	if err != nil {
		t.Fatal(err)
	}
	server := dflockd.New(node, cfg)
	var serving sync.WaitGroup
	serving.Go(func() { port.Serve(server.Speaking(dialect)) })
	t.Cleanup(func() {
		port.Drain(context.Background())
		serving.Wait()
		server.Close()
	})
	return fixture{t, node, port}
}

func (f fixture) connect() client { return client{f.T, wire.Dflockd(f, f.port.Addr().String())} }

func (f fixture) await(what string, holds func(*fsm.Machine) bool) {
	f.Helper()
	harness.WaitFor(f, what, func() (held bool) {
		f.node.Peek(func(m *fsm.Machine) { held = holds(m) })
		return held
	})
}

func (f fixture) awaitLocks(holders, waiters int) {
	f.Helper()
	f.await(fmt.Sprint(holders, " holders and ", waiters, " waiters"), func(m *fsm.Machine) bool {
		return m.Locks.Counts().Holders == holders && m.Locks.Counts().Waiters == waiters
	})
}

type client struct {
	*testing.T
	*wire.DflockdClient
}

// ask sends a request written as "command|key|argument" and matches its reply.
func (c client) ask(request, want string) {
	c.Helper()
	c.send(strings.ReplaceAll(request, "|", "\n") + "\n")
	c.expect(want)
}

func (c client) send(text string) {
	c.Helper()
	if err := c.Send(text); err != nil {
		c.Fatal(err)
	}
}

func (c client) expect(want string) {
	c.Helper()
	if line, err := c.ReadLine(); err != nil || !regexp.MustCompile("^(?:"+want+")$").MatchString(line) {
		c.Fatalf("got %.300q, %v; want %.300s", line, err, want)
	}
}

func (c client) expectClosed() {
	c.Helper()
	if line, err := c.ReadLine(); line != "" || !errors.Is(err, io.EOF) {
		c.Fatalf("got %q, %v; want the connection closed", line, err)
	}
}

func TestBadRequestsWriteNothing(t *testing.T) {
	f := serve(t, nil)
	c := f.connect()
	c.ask("watch|>|", "ok")
	for _, request := range []string{
		"l|k|1_0", "l|k|0x1", "l|k|0 9223372037", "sl|k|0 1 1 1", "se|k|", "se|k|0", "w|k|1 1", "w|k|-1",
		"r|k|x y", "n|k|" + strings.Repeat("0", 32) + " 0", "elect|k|", "resign|k|", "incr|k|1 1", "decr|k|-9223372036854775808",
		"kset|k|", "kset|k|v\t 1", "kset|k|v\t9223372037", "kcas|k|a", "kcas|k|\tb\t0\t", "kcas|k|\tb\t1 ", "kdel||",
		"rpush|k|", "blpop|k|-1", "lrange|k|0 1 2", "bwait|k|1 -1", "signal|a>b|x", "listen|a.>.b|", "observe|a b|", " ping||",
	} {
		c.ask(request, "error") // a change would have come first, as a watch line
	}
	c.ask("stats||", `ok \{"connections":1,"locks":\[\],"semaphores":\[\],"rw_locks":\[\],"idle_locks":\[\],"idle_semaphores":\[\],`+
		`"counters":\[\],"kv_entries":\[\],"lists":\[\],"signal_channels":\[\],"watch_channels":\[\{"pattern":">","watchers":1\}\],"barriers":\[\]\}`)
}

func TestTextIsKeptByteForByte(t *testing.T) {
	c := serve(t, nil).connect()
	c.ask("kcas|k\xff|\t v \t", "ok")
	c.ask("kget|k\xff|", "ok  v ")
	c.ask("rpush|q|a\t\"\\\xff ", "ok 1")
	c.ask("lrange|q|\t0\t-1 ", regexp.QuoteMeta(`ok ["a\t\"\\\ufffd "]`))
	c.ask("rpush|q|"+strings.Repeat("x\r\r", 256), "ok 2")
	c.ask("rpop|q|ignored", "ok x{256}")
}

func TestLongRangeIsWhole(t *testing.T) {
	const items = 1100
	c := serve(t, nil).connect()
	for i := range items {
		c.send(fmt.Sprintf("rpush\nq\n%d\n", i))
		c.expect(`ok \d+`)
	}
	if list, err := c.List("q"); err != nil || len(list) != items || list[items-1] != fmt.Sprint(items-1) {
		t.Fatalf("got %d items, %v", len(list), err)
	}
}

func TestStatsOfReadWriteLocksAndWaits(t *testing.T) {
	f := serve(t, nil)
	c := f.connect()
	c.ask("rl|r|0", grant)
	c.ask("rl|r|0", grant)
	c.ask("we|r|", "queued")
	c.ask("wl|w|0", grant)
	c.ask("listen|s.*| a team ", "ok")
	c.ask("kset|k|v\t100", "ok")
	f.connect().send("blpop\nq\n100\n")
	f.connect().send("bwait\nb\n3 100\n")
	f.await("both to wait", func(m *fsm.Machine) bool { return m.Values.Counts().Waiters == 2 })
	c.ask("stats||", `ok \{"connections":3,.*"rw_locks":\[\{"key":"r","readers":2,"writer":false,"fence":\d+,"waiters":1\},`+
		`\{"key":"w","readers":0,"writer":true,"fence":\d+,"waiters":0\}\].*"ttl":(100|[6-9]\d(\.\d+)?),.*`+
		`"lists":\[\{"key":"q","len":0,"pop_waiters":1,"idle_s":[.\d]+\}\],"signal_channels":\[\{"pattern":"s\.\*","group":"a team","listeners":1\}\].*`+
		`"barriers":\[\{"key":"b","count":3,"participants":1,"idle_s":[.\d]+\}\]\}`)
}

func TestAuthentication(t *testing.T) {
	f := serve(t, func(cfg *dflockd.Config, _ *listener.Config) { cfg.AuthTokens = passwords.New("open sesame") })
	for _, first := range []string{"auth|_|open", "auth|_|", "ping|_|open sesame", "auth|_|" + strings.Repeat("x", 300)} {
		c := f.connect()
		c.ask(first+"|incr|n|1", "error_auth")
		c.expectClosed()
	}
	c := f.connect()
	c.ask("auth|| open sesame\r", "ok")
	c.ask("auth|_|open sesame", "error")
	c.ask("get|n|", "ok 0")
}

func TestConnectionsThatAreClosed(t *testing.T) {
	f := serve(t, func(_ *dflockd.Config, port *listener.Config) { port.RequestTimeout = 200 * time.Millisecond })
	idle := f.connect()
	for _, web := range []string{"POST / HTTP/1.1\r\nHost: x\r\n\r\n", "Host: x\r\n\r\n\r\n"} {
		c := f.connect()
		c.send(web + "incr\nn\n1\n")
		c.expectClosed()
	}
	for _, text := range []string{"incr\nn\n1", "incr\n" + strings.Repeat("n", 257) + "\n1\n", strings.Repeat("x", 100_000)} {
		c := f.connect()
		c.send(text)
		c.expect("error")
		c.expectClosed()
	}
	idle.ask("get|n|", "ok 0")
}

func TestHalfCloseAnswersUpToTheFirstWait(t *testing.T) {
	f := serve(t, nil)
	for _, tail := range []string{"l\nk\n100\nincr\nn\n1\n", "incr\nn\n1"} {
		c := f.connect()
		c.send("l\nk\n100\nget\nn\n\n" + tail)
		if err := c.Socket.(*net.TCPConn).CloseWrite(); err != nil {
			t.Fatal(err)
		}
		c.expect(grant)
		c.expect("ok 0")
		c.expectClosed()
		f.awaitLocks(0, 0)
	}
	f.connect().ask("get|n|", "ok 0")
}

func TestWithoutAutoReleaseGrantsStayAndWaitsGo(t *testing.T) {
	f := serve(t, func(cfg *dflockd.Config, _ *listener.Config) { cfg.KeepGrants = true })
	c := f.connect()
	c.ask("l|k|0", grant)
	c.send("l\nk\n100\n")
	f.awaitLocks(1, 1)
	c.Close()
	f.awaitLocks(1, 0)
	f.connect().ask("l|k|0", "timeout")
}

func TestDrainEndsWaitsAndKeepsGrants(t *testing.T) {
	f := serve(t, nil)
	holder, waiter := f.connect(), f.connect()
	holder.ask("l|k|0", grant)
	holder.ask("e|k|", "queued")
	waiter.send("l\nk\n100\n")
	f.awaitLocks(1, 2)
	f.port.Drain(t.Context())
	waiter.expectClosed()
	f.awaitLocks(1, 0)
}

func TestPushesReachABlockedConnection(t *testing.T) {
	f := serve(t, nil)
	blocked, other := f.connect(), f.connect()
	blocked.ask("listen|s|", "ok")
	blocked.send("blpop\nq\n100\n")
	f.await("the pop to block", func(m *fsm.Machine) bool { return m.Values.Counts().Waiters == 1 })
	other.ask("signal|s|a\tb", "ok 1")
	blocked.expect("sig s a\tb")
	other.ask("rpush|q|x", "ok 0")
	blocked.expect("ok x")
}

func TestSlowConsumerIsDroppedWithItsLocks(t *testing.T) {
	const groups = 200 // each gets a copy, so that few signals fill the socket and the buffer
	f := serve(t, nil)
	slow, reader, sender := f.connect(), f.connect(), f.connect()
	slow.ask("l|k|0", grant)
	channel, payload := strings.Repeat("c", 256), strings.Repeat("p", 250)
	for i := range groups {
		slow.ask(fmt.Sprint("listen|>|", i), "ok")
	}
	reader.ask("listen|>|", "ok")
	for sent := 0; ; sent++ {
		copies, err := sender.Number("signal", channel, fmt.Sprint(payload, sent))
		if err != nil || sent > 2000 {
			t.Fatalf("after %d signals: %d copies, %v", sent, copies, err)
		}
		reader.expect(fmt.Sprint("sig c+ p+", sent))
		if copies == 1 {
			break
		}
	}
	sender.ask("l|k|0", grant)
}

func TestItemForAPopThatHasJustHungUpGoesBack(t *testing.T) {
	f := serve(t, nil)
	popper := f.connect()
	popper.send("blpop\nq\n100\n")
	f.await("the pop to block", func(m *fsm.Machine) bool { return m.Values.Counts().Waiters == 1 })

	// While the state is held, the push is ahead in the log and yet to be applied.
	f.node.Peek(func(*fsm.Machine) {
		cluster.Post(f.node, &values.Push{Item: values.Item{Key: "q", Text: "x"}})
		if err := popper.Socket.(*net.TCPConn).CloseWrite(); err != nil {
			t.Fatal(err)
		}
		popper.expectClosed()
	})
	f.connect().ask("blpop|q|20", "ok x")
}
